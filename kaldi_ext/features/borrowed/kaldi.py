"""Vosk and nnet3 models as encoders."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.directories.chain_dir import (
    FrontEndFiles,
    cmvn_config,
    is_vosk_folder,
    network_cmvn,
    read_vosk_folder,
)
from kaldi_ext.directories.files import copy_existing, read_count
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.features.borrowed.encoder import Timing
from kaldi_ext.formats.nnet3_model import is_nnet3_model, read_nnet_file
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.models.nnet3 import IVECTOR
from kaldi_ext.nnet3.layers import HiddenLayers
from kaldi_ext.options import FrontEndOptions

_VOSK_FILES = ("am", "conf", "ivector")
_OLD_VOSK_FILES = ("final.mdl", "mfcc.conf", "pitch.conf", "global_cmvn.stats", "ivector")
_RECIPE_FILES = ("final.mdl", "frame_subsampling_factor", "online_cmvn", "global_cmvn.stats")
_EXTRACTOR_FILES = (
    *("final.ie", "final.dubm", "final.mat", "global_cmvn.stats", "online_cmvn.conf"),
    *("splice_opts", "online_cmvn_iextractor"),
)


def is_kaldi_network(root: Path) -> bool:
    return (root / "final.mdl").exists() or (root / "am/final.mdl").exists()


def copy_kaldi_network(root: Path, target: Path, options: FrontEndOptions) -> None:
    """Gather the network and its front end, without any graph."""
    if is_vosk_folder(root):
        copy_existing(root, _VOSK_FILES if (root / "am").is_dir() else _OLD_VOSK_FILES, target)
        return
    if not (root / "final.mdl").exists():
        raise KaldiExtError(f"{root / 'conf/model.conf'} is missing")
    if not is_nnet3_model(root / "final.mdl"):
        raise KaldiExtError(f"{root / 'final.mdl'} is no nnet3 network")
    has_ivectors = IVECTOR in read_nnet_file(root / "final.mdl").nnet.input_dims
    files = FrontEndFiles.find(root, options, has_ivectors)
    files.read(root)  # here, an error names the user's own file
    copy_existing(root, _RECIPE_FILES, target)
    if network_cmvn(root) and cmvn_config(root).exists():
        copy_file(cmvn_config(root), target / "cmvn_opts")
    (target / "conf").mkdir()
    copy_file(files.feature_config, target / f"conf/{files.kind}.conf")
    if files.pitch_config:
        copy_file(files.pitch_config, target / "conf/online_pitch.conf")
    if files.extractor_dir:
        (target / "ivector_extractor").mkdir()
        copy_existing(files.extractor_dir, _EXTRACTOR_FILES, target / "ivector_extractor")


class KaldiEncoder:
    """Layers have the names of their nodes. All frames get the whole utterance's i-vector."""

    def __init__(self, folder: Path) -> None:
        model = folder / "am/final.mdl" if (folder / "am").is_dir() else folder / "final.mdl"
        nnet = read_nnet_file(model).nnet
        self._input_dims = nnet.input_dims
        if is_vosk_folder(folder):
            vosk = read_vosk_folder(folder)
            self._front_end = vosk.front_end
            step = vosk.subsampling
        else:
            files = FrontEndFiles.find(folder, FrontEndOptions(), IVECTOR in nnet.input_dims)
            self._front_end = files.read(folder)
            factor = folder / "frame_subsampling_factor"
            step = read_count(factor) if factor.exists() else 1
        spectra = self._front_end.spectra
        with concerning(model):
            self._hidden = HiddenLayers(nnet, step)
        self.layers = self._hidden.names
        self.rate = spectra.rate
        self.timing = Timing(spectra.first_centre, step * spectra.frame_seconds)

    def run(self, samples: Floats, layers: Sequence[str]) -> list[Floats]:
        inputs = self._front_end.inputs(self._front_end.features(samples))
        for name, dim in self._input_dims.items():
            found = inputs[name].shape[1] if name in inputs else 0
            if found != dim:
                raise KaldiExtError(
                    f"the network's {name} has {dim} dimensions, and its front end gives {found}"
                )
        if IVECTOR in inputs:
            inputs[IVECTOR] = np.broadcast_to(inputs[IVECTOR][-1], inputs[IVECTOR].shape)
        return self._hidden.run(inputs, layers)
