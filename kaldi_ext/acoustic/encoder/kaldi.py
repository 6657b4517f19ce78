"""Vosk and nnet3 models as encoders."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from kaldi_ext.acoustic.chain_model import find_nnet3, read_nnet3
from kaldi_ext.acoustic.encoder.encoder import Timing
from kaldi_ext.arrays import Floats
from kaldi_ext.directories.chain.front_end_copy import export_network
from kaldi_ext.errors import concerning
from kaldi_ext.nnet3.layers import HiddenLayers
from kaldi_ext.options.kaldi import FrontEndOptions
from kaldi_ext.types.nnet3 import IVECTOR


def copy_kaldi_network(root: Path, target: Path, options: FrontEndOptions) -> None:
    """Copy the network and its front end, without any graph."""
    model, files, subsampling = find_nnet3(root, options)
    read_nnet3(model, files)  # here, an error names the user's own file
    export_network(model, files, subsampling, target)


class KaldiEncoder:
    """An nnet3 network as an encoder. All frames get the whole utterance's i-vector."""

    def __init__(self, folder: Path) -> None:
        model, files, step = find_nnet3(folder, FrontEndOptions())
        file, self._front_end = read_nnet3(model, files)
        extractor = self._front_end.feature_extractor
        with concerning(model):
            self._hidden = HiddenLayers(file.nnet, step)
        self.layers = self._hidden.names
        self.rate = extractor.rate
        self.timing = Timing(extractor.first_centre, step * extractor.frame_seconds)

    def run(self, samples: Floats, layers: Sequence[str]) -> list[Floats]:
        inputs = self._front_end.inputs(self._front_end.features(samples))
        if IVECTOR in inputs:
            inputs[IVECTOR] = np.broadcast_to(inputs[IVECTOR][-1], inputs[IVECTOR].shape)
        return self._hidden.run(inputs, layers)
