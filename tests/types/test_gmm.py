"""A GMM's scores, against scipy's densities."""

import numpy as np
import pytest
from factories import log_terms, random_gmm
from scipy.special import logsumexp

from kaldi_ext.estimation.gmm import Mixture
from kaldi_ext.types.gmm import Gmm


@pytest.mark.parametrize("dim", [1, 4, 39])
def test_pairs_of_every_mixture_size(dim):
    random = np.random.default_rng(0)
    gmm, frames = random_gmm(random, range(1, 10), dim), random.normal(size=(9, dim))
    expected = [logsumexp(log_terms(Mixture.of(gmm, p), frames)[p]) for p in range(9)]
    found = gmm.pair_log_likelihoods(frames, np.arange(9), np.arange(9))
    np.testing.assert_allclose(found, expected, 1e-5, 1e-5)


def test_gaussians_at_every_distance_from_the_best_count_in_full():
    """Two Gaussians whose scores are from 0 to 100 nats apart."""
    means = np.array([[0.0], [2.0]])
    gmm = Gmm.from_moments(np.array([0, 2]), np.full(2, 0.5), means, np.ones((2, 1)))
    frames = np.append(np.linspace(-3, 3, 600), -49)[:, None]
    expected = logsumexp(log_terms(Mixture.of(gmm, 0), frames), axis=1)
    times = np.arange(len(frames))
    for found in (
        gmm.log_likelihoods(frames)[:, 0],
        gmm.pair_log_likelihoods(frames, times, 0 * times),
    ):
        np.testing.assert_allclose(found, expected, 2e-7, 3e-6)
