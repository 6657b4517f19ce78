"""Kaldi's models that kaldi-ext cannot run. Their lattices and alignments serve like any other."""

from typing import Any

from kaldi_ext.acoustic.base import Family
from kaldi_ext.acoustic.model import Scorer
from kaldi_ext.errors import KaldiExtError

# By `ModelDir.family`: what the directory holds.
FOREIGN_MODELS = {
    "nnet1": "an nnet1 neural network",
    "nnet2": "an nnet2 neural network",
    "sgmm2": "a subspace GMM",
    "transitions": "a transition model alone",
}


class ForeignFamily(Family[Any]):
    """The loader of a model that cannot be run. It reads only transitions and features."""

    name = "foreign"

    def read(self) -> Scorer[Any]:
        raise KaldiExtError(
            f"{self.directory.path} has {FOREIGN_MODELS[self.directory.family]}, and a GMM is"
            " needed here, or a chain network: `train-tied-posterior --posteriors` takes the"
            " outputs of any other"
        )
