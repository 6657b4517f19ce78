"""Holding a network near its original on speech of the old kind, which needs no transcripts.

The loss is the Kullback-Leibler divergence from the original's posteriors of the pdfs, frame by
frame. Both are softened, since a search also depends on the scores of the runners-up.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from torch import Tensor

from kaldi_ext.nnet3.computation import Inputs
from kaldi_ext.types.nnet3 import FEATURES

_FRAMES = 350  # of the inputs, in each shard of a step
_TEMPERATURE = 2.0
_WEIGHT = 6.0  # of such a frame, against one of the new speech


class KlRegulariser(NamedTuple):
    """load: gives the network's inputs for one of so many `pieces` of the old speech."""

    pieces: int
    load: Callable[[int], Inputs]

    def excerpt(self, seed: int) -> Inputs:
        random = np.random.default_rng(seed)
        inputs = self.load(int(random.integers(self.pieces)))
        first = random.integers(max(len(inputs[FEATURES]) - _FRAMES, 0) + 1)
        return {name: frames[first : first + _FRAMES] for name, frames in inputs.items()}


def divergence_gradient(scores: Tensor, original_scores: Tensor) -> Tensor:
    """The derivative of the loss by `scores`. Each is (frames, pdfs)."""
    posteriors = (scores / _TEMPERATURE).softmax(dim=1)
    original_posteriors = (original_scores / _TEMPERATURE).softmax(dim=1)
    return _WEIGHT * _TEMPERATURE * (posteriors - original_posteriors)
