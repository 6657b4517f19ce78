"""Further starts for NRDS."""

import numpy as np
from factories import log_terms
from scipy.special import softmax

from kaldi_ext.estimation.gmm import Mixture, join_mixtures, union
from kaldi_ext.methods.nrds import starts
from kaldi_ext.types.gmm import powers


def test_a_random_start_finds_the_modes_and_a_union_averages_densities():
    random = np.random.default_rng(0)
    frames = random.normal(size=(2000, 8)) + np.repeat([[-2], [2]], 1000, axis=0)
    old = Mixture(np.full(2, 0.5), np.zeros((2, 8)), np.full((2, 8), 5.0))
    new = starts.random_start(
        old, lambda m: softmax(log_terms(m, frames), axis=1).T @ powers(frames), random
    )
    np.testing.assert_allclose(np.sort(new.means.mean(axis=1)), [-2, 2], atol=0.1)
    assert starts.random_start(old, lambda _: np.zeros((2, 17)), random) is old
    both = np.exp(join_mixtures([old, new, union([old, new])]).log_likelihoods(frames))
    np.testing.assert_allclose(both[:, 2], both[:, :2].mean(axis=1), 1e-3)
    moved = starts.moved_like(new, old, Mixture(old.weights, old.means + 1, 4 * old.variances))
    np.testing.assert_allclose(moved.means, 1 + 2 * new.means)
    np.testing.assert_allclose(moved.variances, 4 * new.variances)
