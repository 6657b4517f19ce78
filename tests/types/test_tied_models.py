import factories as make
import numpy as np
import pytest
from scipy.stats import norm

from kaldi_ext.estimation.codebooks import default_streams
from kaldi_ext.estimation.weights import normalise
from kaldi_ext.types.codebooks import Gaussians, Quantiser, ScaledPosteriors, top_columns
from kaldi_ext.types.frames import change_rate
from kaldi_ext.types.tied import TiedModel


def both_scores(model, frames):
    dense = model.log_likelihoods(frames)
    times, pdfs = np.indices(dense.shape).reshape(2, -1)
    np.testing.assert_allclose(
        model.pair_log_likelihoods(frames, times, pdfs), dense.ravel(), 1e-5, 1e-6
    )
    return dense


def test_identity_weights_give_exactly_the_hybrids_scores():
    random = np.random.default_rng(0)
    posteriors, priors = (
        random.dirichlet(np.ones(6), size).astype(np.float32) for size in (20, None)
    )
    model = TiedModel(np.eye(6, dtype=np.float32), ScaledPosteriors(priors))
    np.testing.assert_array_equal(both_scores(model, posteriors), np.log(posteriors / priors))


@pytest.mark.parametrize("top_n", [8, 3])
def test_tied_mixtures_sum_their_best_gaussians(top_n):
    random = np.random.default_rng(0)
    gmm, frames = make.random_gmm(random, [8]), random.normal(size=(20, 3)).astype(np.float32)
    weights = random.dirichlet(np.ones(8), 5).astype(np.float32)
    densities = norm.pdf(frames[:, None], gmm.means, np.sqrt(gmm.variances)).prod(axis=2)
    densities[densities < np.sort(densities)[:, [-top_n]]] = 0
    model = TiedModel(weights, Gaussians(gmm.means, gmm.variances, top_n), scale=2)
    np.testing.assert_allclose(both_scores(model, frames), 2 * np.log(densities @ weights.T), 1e-5)


def test_discrete_streams_multiply():
    streams = np.array([0, 2, 5])
    centroids = np.array([[0, 0], [1, 0], [0, 0], [0, 2], [0, 4]], np.float32)
    weights = normalise(np.random.default_rng(0).random((3, 5), np.float32), streams)
    model = TiedModel(weights, Quantiser(streams, np.diag([1, 2]).astype(np.float32), centroids))
    scores = both_scores(model, np.array([[0.9, 1.9], [0.2, 1.1]], np.float32))
    np.testing.assert_allclose(scores, np.log(weights[:, [1, 0]] * weights[:, [4, 3]]).T, 1e-6)
    assert [s.tolist() for s in default_streams(9, 3, 4)] == [[1, 2], [4, 5], [7, 8], [0, 3, 6]]


@pytest.mark.parametrize(
    ("rows", "step", "new_step", "length", "expected"),
    [
        (10, 3, 1, 30, 30),
        (10, 3, 1, 28, 28),
        (10, 3, 1, 32, 32),
        (10, 3, 1, 27, 30),
        (29, 1, 3, 10, 10),
        (29, 1, 3, 8, 10),
        (9, 1, 1, 8, 9),
    ],
)
def test_frame_rates_round_but_never_trim(rows, step, new_step, length, expected):
    result = change_rate(np.arange(rows), step, new_step, length)
    assert result.tolist() == [min(t * new_step // step, rows - 1) for t in range(expected)]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("count", [1, 7, 50])
def test_top_columns_match_a_stable_sort(count, dtype):
    random = np.random.default_rng(0)
    scores = random.normal(size=(90, 50)) * 10.0 ** random.integers(-25, 25, (90, 1))
    scores[::3], scores[1] = random.integers(-1, 2, (30, 50)), 0
    scores = scores.astype(dtype)
    expected = np.sort(np.argsort(-scores, axis=1, kind="stable")[:, :count])
    np.testing.assert_array_equal(top_columns(scores, count), expected)
