"""Vosk and nnet3 models as encoders."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from kaldi_ext.acoustic.chain_model import find_nnet3, read_nnet3
from kaldi_ext.acoustic.encoder.encoder import Timing
from kaldi_ext.arrays import Floats
from kaldi_ext.directories.chain.parts import EXTRACTOR_MODELS, ExtractorFiles
from kaldi_ext.directories.files import copy_existing
from kaldi_ext.directories.kinds import ModelKind, kind_of_folder
from kaldi_ext.errors import concerning
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.nnet3.layers import HiddenLayers
from kaldi_ext.options import FrontEndOptions
from kaldi_ext.types.nnet3 import IVECTOR

_VOSK_FILES = ("am", "conf", "ivector")
_OLD_VOSK_FILES = ("final.mdl", "mfcc.conf", "pitch.conf", "global_cmvn.stats", "ivector")
_RECIPE_FILES = ("final.mdl", "frame_subsampling_factor", "online_cmvn", "global_cmvn.stats")


def copy_kaldi_network(root: Path, target: Path, options: FrontEndOptions) -> None:
    """Gather the network and its front end, without any graph."""
    model, files, _ = find_nnet3(root, options)
    read_nnet3(model, files)  # here, an error names the user's own file
    if kind_of_folder(root) is ModelKind.VOSK:
        copy_existing(root, _OLD_VOSK_FILES if model.parent == root else _VOSK_FILES, target)
        return
    copy_existing(root, _RECIPE_FILES, target)
    if files.cmvn_config:
        copy_file(files.cmvn_config, target / "cmvn_opts")
    (target / "conf").mkdir()
    copy_file(files.feature_config, target / f"conf/{files.kind}.conf")
    if files.pitch_config:
        copy_file(files.pitch_config, target / "conf/online_pitch.conf")
    if files.extractor:
        _copy_extractor(files.extractor, target)


def _copy_extractor(files: ExtractorFiles, target: Path) -> None:
    directory = target / "ivector_extractor"
    directory.mkdir()
    copy_existing(files.directory, (*EXTRACTOR_MODELS, "online_cmvn_iextractor"), directory)
    copy_file(files.splice_config, directory / "splice_opts")
    copy_file(files.cmvn_config, directory / "online_cmvn.conf")
    if files.config:
        copy_file(files.config, target / "conf/ivector_extractor.conf")


class KaldiEncoder:
    """Layers have the names of their nodes. All frames get the whole utterance's i-vector."""

    def __init__(self, folder: Path) -> None:
        model, files, step = find_nnet3(folder, FrontEndOptions())
        file, self._front_end = read_nnet3(model, files)
        spectra = self._front_end.spectra
        with concerning(model):
            self._hidden = HiddenLayers(file.nnet, step)
        self.layers = self._hidden.names
        self.rate = spectra.rate
        self.timing = Timing(spectra.first_centre, step * spectra.frame_seconds)

    def run(self, samples: Floats, layers: Sequence[str]) -> list[Floats]:
        inputs = self._front_end.inputs(self._front_end.features(samples))
        if IVECTOR in inputs:
            inputs[IVECTOR] = np.broadcast_to(inputs[IVECTOR][-1], inputs[IVECTOR].shape)
        return self._hidden.run(inputs, layers)
