"""KL regularisation: holding a network near its original on speech that needs no transcripts.

The loss is the Kullback-Leibler divergence from the original's posteriors of the pdfs, frame by
frame. Both are softened, since a search also depends on the scores of the runners-up.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from torch import Tensor

from kaldi_ext.arrays import stretched
from kaldi_ext.nnet3.computation import Inputs
from kaldi_ext.types.nnet3 import FEATURES, IVECTOR

_EXCERPT_FRAMES = 350  # of the inputs, in each shard of a step
_TEMPERATURE = 2.0
_WEIGHT = 6.0  # of a frame's divergence, against a frame's LF-MMI objective
_FASTEST_TEMPO = 1.5
_DISGUISED_SCORE_SCALE = 0.8
_FULL_RATE_MINUTES = 3.0
_LOWEST_RATE = 0.5

Sampler = Callable[[np.random.Generator], Inputs]  # the network's inputs for a random utterance


class KlRegulariser(NamedTuple):
    """The speech on which an adapted network is to score as its original does.

    score_scale: multiplies the original's scores, before they become the targets.
    rate: the factor on the learning rates that suits this speech.
    """

    sample: Sampler
    score_scale: float = 1.0
    rate: float = 1.0

    @classmethod
    def on_disguised(cls, new_speech: Sampler, minutes: float) -> "KlRegulariser":
        """The regulariser for users without old speech, whose new speech stands in for it.

        Undisguised, that speech would pull the network back just where it has to learn. The
        targets are a little flatter than the original's scores: that helps on new voices, and
        costs little on the old ones. Lower learning rates forget less, but a few `minutes` of
        speech give too few steps for them.
        """

        def sample(random: np.random.Generator) -> Inputs:
            return disguised(new_speech(random), random)

        rate = min(max(_FULL_RATE_MINUTES / minutes, _LOWEST_RATE), 1.0)
        return cls(sample, _DISGUISED_SCORE_SCALE, rate)

    def excerpt(self, seed: int) -> Inputs:
        """The network's inputs for a few seconds of a random utterance."""
        random = np.random.default_rng(seed)
        inputs = self.sample(random)
        first = random.integers(max(len(inputs[FEATURES]) - _EXCERPT_FRAMES, 0) + 1)
        return {name: frames[first : first + _EXCERPT_FRAMES] for name, frames in inputs.items()}


def disguised(inputs: Inputs, random: np.random.Generator) -> Inputs:
    """An utterance as if by another speaker: at a quicker tempo, and with a random i-vector."""
    length = math.ceil(len(inputs[FEATURES]) / random.uniform(1, _FASTEST_TEMPO))
    result = {name: stretched(frames, length) for name, frames in inputs.items()}
    if IVECTOR in result:
        ivectors = result[IVECTOR]
        ivectors[:] = random.normal(0, ivectors.std(), ivectors.shape[1])
    return result


def divergence_gradient(scores: Tensor, target_scores: Tensor) -> Tensor:
    """The derivative of the weighted KL divergence by `scores`. Each is (frames, pdfs)."""
    posteriors = (scores / _TEMPERATURE).softmax(dim=1)
    target_posteriors = (target_scores / _TEMPERATURE).softmax(dim=1)
    return _WEIGHT * _TEMPERATURE * (posteriors - target_posteriors)
