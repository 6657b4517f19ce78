"""A GMM's scores, against scipy's densities."""

import numpy as np
import pytest
from factories import log_terms, random_gmm
from scipy.special import logsumexp

from kaldi_ext.estimation.gmm import Mixture


@pytest.mark.parametrize("dim", [1, 4, 39])
def test_pairs_of_every_mixture_size(dim):
    random = np.random.default_rng(0)
    gmm, frames = random_gmm(random, range(1, 10), dim), random.normal(size=(9, dim))
    expected = [logsumexp(log_terms(Mixture.of(gmm, p), frames)[p]) for p in range(9)]
    found = gmm.pair_log_likelihoods(frames, np.arange(9), np.arange(9))
    np.testing.assert_allclose(found, expected, 1e-5, 1e-5)
