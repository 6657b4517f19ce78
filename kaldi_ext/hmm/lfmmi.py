"""The objective of lattice-free MMI (LF-MMI), and its gradient."""

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.hmm.chain_hmm import Hmm, forward, forward_backward


def likelihoods_of(scores: Floats) -> Floats:
    """The likelihoods of log scores, in double precision, scaled by a factor for each frame.

    Those factors cancel out of the objective.
    """
    return np.exp(scores - scores.max(axis=1, keepdims=True).astype(np.float64))


def objective(scores: Floats, numerator: Hmm, denominator: Hmm) -> float:
    """The LF-MMI objective: a transcript's log-posterior, given (frames, pdfs) scores."""
    likelihoods = likelihoods_of(scores)
    return forward(numerator, likelihoods)[0] - forward(denominator, likelihoods)[0]


def gradient(likelihoods: Floats, numerator: Hmm, denominator: Hmm) -> Floats:
    """The derivative of the objective by the scores: the difference of the two occupancies.

    likelihoods: (frames, pdfs), as from `likelihoods_of`.
    It is zero if the transcript cannot fit, as in a quickened version of hurried speech.
    """
    log_probability, occupancies = forward_backward(numerator, likelihoods)
    if log_probability == -np.inf or not np.isfinite(occupancies.sum()):
        return np.zeros_like(likelihoods)
    occupancies -= forward_backward(denominator, likelihoods)[1]
    return occupancies
