"""The mixtures and the depths of `retrain-gmm`."""

import numpy as np
import pytest

from kaldi_ext.methods.retraining.depths import ancestors, cut_sizes, mixture_sizes
from kaldi_ext.methods.retraining.mixtures import (
    SharedFrames,
    duration_weights,
    shifted_in,
    train_mixture,
)


def test_a_long_stay_counts_for_the_root_of_its_length():
    weights = duration_weights(np.array([0, 0, 0, 0, 5, 0]), 0.5)
    np.testing.assert_allclose(weights, [0.5] * 4 + [1, 1])


def test_a_neighbour_moves_further_toward_a_pdf_with_more_frames():
    gathered = SharedFrames(np.array([0, 1]), np.ones(2), np.array([[1.0], [9.0]]))
    for count, expected in (100, 5), (300, 3):
        moved = shifted_in(gathered, np.array([[0.0], [8.0]]), count)
        np.testing.assert_allclose(moved.frames[:, 0], [1, expected])
    assert moved.weights.tolist() == [1, 0.25]


def test_a_mixture_is_recovered_far_from_the_origin_and_so_is_its_counterpart():
    random = np.random.default_rng(0)
    centres = np.repeat([[1000.0] * 8, [1004.0] * 8], 3000, axis=0)
    frames = centres + random.normal(size=centres.shape)
    weights = np.repeat(np.float32([1, 3]), 3000)
    gathered = SharedFrames(
        np.zeros(6000, int), weights, np.float32(np.hstack([frames, 2 * frames]))
    )
    for factor, mixture in enumerate(train_mixture(gathered, 8, 2, random), 1):
        order = np.argsort(mixture.weights)
        np.testing.assert_allclose(mixture.weights[order], [0.25, 0.75], atol=0.01)
        np.testing.assert_allclose(mixture.means[order] / factor, centres[[0, -1]], atol=0.1)
        np.testing.assert_allclose(mixture.variances, factor**2, 0.1)


def test_a_cut_undoes_the_last_splits():
    origins = np.array([0, 1, 0, 2, 1, 3])
    assert ancestors(origins, 6).tolist() == [0, 1, 2, 3, 4, 5]
    assert ancestors(origins, 3).tolist() == [0, 1, 2, 2, 1, 2]
    assert cut_sizes(100, 600, 3) == [600, 300, 150]
    assert cut_sizes(100, 100, 2) == [100, 100]


@pytest.mark.parametrize(
    ("budget", "expected"), [(2, [1, 1, 1, 1]), (9, [1, 2, 2, 4]), (10**9, [1, 2, 12, 12_500])]
)
def test_gaussians_keep_to_the_budget_and_to_the_frames(budget, expected):
    assert mixture_sizes(np.array([0, 20, 100, 100_000.0]), budget).tolist() == expected
