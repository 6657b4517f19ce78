from itertools import product

import factories as make
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp
from scipy.stats import norm

import kaldi_ext as kx
from kaldi_ext.estimation.codebooks import default_streams, em_gaussians, kmeans_gaussians
from kaldi_ext.estimation.forward_backward import ForwardBackward
from kaldi_ext.estimation.weights import add_counts, floored_weights, normalise
from kaldi_ext.experiment.posteriors import as_probabilities, priors_from
from kaldi_ext.lattice.phones import phone_windows
from kaldi_ext.models.codebooks import Gaussians, Quantiser, ScaledPosteriors, top_columns
from kaldi_ext.models.frames import change_rate
from kaldi_ext.models.tied import TiedModel
from kaldi_ext.steps.training.weights import Aligner


def walks(hmm, length, state=0):
    """All paths through an HMM that take so many frames."""
    if state == len(hmm) - 1 or not length:
        return [[]] if state == len(hmm) - 1 and not length else []
    return [
        [(state, a), *rest]
        for a, (to, _) in enumerate(hmm[state].arcs)
        for rest in walks(hmm, length - 1, to)
    ]


@pytest.mark.parametrize("hmm", [make.BAKIS, make.LOOPING, make.CHAIN])
def test_forward_backward_matches_enumeration(hmm):
    random, phones, frames = np.random.default_rng(0), [1, 3, 2], 8
    system = make.random_system(random, hmm)
    scores = random.normal(0, 3, (frames, system.tree.num_pdfs))
    paths = [
        make.transition_ids(system, phones, choice)
        for lengths in product(range(1, frames), repeat=3)
        if sum(lengths) == frames
        for choice in product(*(walks(hmm, length) for length in lengths))
    ]
    pdfs = system.transitions.ids.pdf[np.array(paths)]
    logs = (scores[range(frames), pdfs] + system.transitions.log_probs[np.array(paths)]).sum(axis=1)
    expected = np.zeros_like(scores)
    np.add.at(expected, (range(frames), pdfs), np.exp(logs - logsumexp(logs))[:, None])
    windows = phone_windows(paths[-1], system.transitions, 3, 1)
    occupancy, total = ForwardBackward(system)(*windows, lambda times, pdfs: scores[times, pdfs])
    found = np.zeros_like(scores)
    np.add.at(found, (occupancy.times, occupancy.labels), occupancy.weights)
    assert total == pytest.approx(logsumexp(logs))
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("baum_welch", [True, False])
def test_the_likelihood_never_falls(baum_welch):
    random = np.random.default_rng(0)
    system, phones = make.random_system(random), random.integers(1, 4, 60)
    alignment = make.transition_ids(
        system, phones, [make.random_walk(random, make.BAKIS) for _ in phones]
    )
    codebook = ScaledPosteriors(np.full(5, 0.2))
    active = codebook.activate(random.dirichlet(np.full(5, 0.3), len(alignment)))
    weights, history = np.full((system.tree.num_pdfs, 5), 0.2, np.float32), []
    for _ in range(10):
        occupancy, total = Aligner(system.transitions, system, baum_welch)(
            alignment, weights, active
        )
        along = add_counts(weights, active, occupancy, counts := np.zeros(weights.shape))
        history.append(total if baum_welch else along)
        assert counts.sum() == pytest.approx(len(alignment), 1e-4)
        weights = floored_weights(counts, codebook.streams, 0.05)
    assert (np.diff(history) > 0).all()


def test_floored_weights_are_the_constrained_optimum():
    counts, streams = np.array([[50.0, 9, 5.2, 1, 0]]), np.array([0, 5])
    best = minimize(
        lambda w: -counts[0] @ np.log(w),
        np.full(5, 0.2),
        bounds=[(0.08, 1)] * 5,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
    )
    np.testing.assert_allclose(floored_weights(counts, streams, 0.4)[0], best.x, atol=1e-4)
    np.testing.assert_allclose(
        floored_weights(counts, streams, 0, most=2), [[50 / 59, 9 / 59, 0, 0, 0]], 1e-6
    )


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


def test_codebooks_find_planted_gaussians():
    random = np.random.default_rng(1)
    sample = (random.normal(size=(4000, 2)) + np.repeat([[-4, -4], [4, 4]], 2000, 0)).astype(
        np.float32
    )
    start = kmeans_gaussians(sample, 2, 2, random)
    for codebook in start, em_gaussians(sample, start):
        np.testing.assert_allclose(np.sort(codebook.means, axis=0), [[-4, -4], [4, 4]], atol=0.1)
        np.testing.assert_allclose(codebook.variances, 1, atol=0.1)


def test_each_kind_of_posterior_is_checked_against_its_row_sums():
    probabilities = np.random.default_rng(0).dirichlet(np.ones(5), 9)
    forms = {
        "probabilities": probabilities,
        "log-probabilities": np.log(probabilities),
        "logits": np.log(probabilities) + 3,
    }
    allowed = {
        ("logits", "log-likelihoods"),
        ("log-probabilities", "logits"),
        *((k, k) for k in forms),
    }
    for real, claimed in product(forms, [*forms, "log-likelihoods"]):
        if (real, claimed) in allowed:
            np.testing.assert_allclose(
                as_probabilities(forms[real], claimed, 5), probabilities, 1e-5
            )
        else:
            with pytest.raises(kx.KaldiExtError, match="by its row sums"):
                as_probabilities(forms[real], claimed, 5)


def test_a_class_without_frames_gets_a_floored_prior():
    assert priors_from(np.array([10.0, 0]))[1] > 1e-5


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
