"""Merging, further starts, self-adaptation and interpolation, against plain formulas."""

from itertools import combinations

import numpy as np
import pytest
from factories import random_gmm
from scipy.optimize import approx_fprime
from scipy.special import logsumexp, softmax
from scipy.stats import norm

import kaldi_ext as kx
from kaldi_ext.estimation import merge
from kaldi_ext.estimation.gmm import Mixture, join_mixtures
from kaldi_ext.methods.combination import interpolation
from kaldi_ext.methods.combination.self_adaptation import Recognised, Ties, cross_adapted
from kaldi_ext.methods.nrds import starts
from kaldi_ext.models.gmm import powers


def log_terms(mixture, frames):
    weights, means, variances = mixture
    return np.log(weights) + norm.logpdf(frames[:, None], means, variances**0.5).sum(axis=2)


def pdf_moments(gmm):
    return np.add.reduceat(gmm.weights[:, None] * gmm.unit_moments(), gmm.offsets[:-1])


@pytest.mark.parametrize("dim", [1, 4, 39])
def test_pairs_of_every_mixture_size(dim):
    random = np.random.default_rng(0)
    gmm, frames = random_gmm(random, range(1, 10), dim), random.normal(size=(9, dim))
    expected = [logsumexp(log_terms(Mixture.of(gmm, p), frames)[p]) for p in range(9)]
    found = gmm.pair_log_likelihoods(frames, np.arange(9), np.arange(9))
    np.testing.assert_allclose(found, expected, 1e-5, 1e-5)


@pytest.mark.parametrize("most", [1, 4, 7, 12, 99])
def test_merging_meets_the_cap_and_keeps_each_pdfs_moments(most):
    gmm = random_gmm(np.random.default_rng(0), (5, 1, 4, 2))
    merged = merge.merge_gaussians(gmm, merge.choose_merges(gmm, np.array([9, 0, 3, 0]), most))
    assert len(merged.weights) == np.clip(most, 4, 12)
    np.testing.assert_allclose(pdf_moments(merged), pdf_moments(gmm), 1e-5, 1e-5)


def test_merging_takes_the_cheapest_pair_and_spares_the_frequent_pdf():
    gmm = random_gmm(np.random.default_rng(1), (6,))

    def fit(row):
        return -row[0] * np.log(row[4:] / row[0] - (row[1:4] / row[0]) ** 2).sum()

    def loss(pair):
        return sum(fit(rows[i]) for i in pair) - fit(rows[list(pair)].sum(axis=0))

    rows = gmm.weights[:, None] * gmm.unit_moments()
    first, second = min(combinations(range(6), 2), key=loss)
    numbers = merge.choose_merges(gmm.select(np.array([0, 0])), np.array([1000, 10]), 11)
    assert numbers[:6].tolist() == list(range(6))
    assert numbers[6 + first] == numbers[6 + second]


def test_a_random_start_finds_the_modes_and_a_union_averages_densities():
    random = np.random.default_rng(0)
    frames = random.normal(size=(2000, 8)) + np.repeat([[-2], [2]], 1000, axis=0)
    old = Mixture(np.full(2, 0.5), np.zeros((2, 8)), np.full((2, 8), 5.0))
    new = starts.random_start(
        old, lambda m: softmax(log_terms(m, frames), axis=1).T @ powers(frames), random
    )
    np.testing.assert_allclose(np.sort(new.means.mean(axis=1)), [-2, 2], atol=0.1)
    assert starts.random_start(old, lambda _: np.zeros((2, 17)), random) is old
    both = np.exp(join_mixtures([old, new, starts.union([old, new])]).log_likelihoods(frames))
    np.testing.assert_allclose(both[:, 2], both[:, :2].mean(axis=1), 1e-3)
    moved = starts.moved_like(new, old, Mixture(old.weights, old.means + 1, 4 * old.variances))
    np.testing.assert_allclose(moved.means, 1 + 2 * new.means)
    np.testing.assert_allclose(moved.variances, 4 * new.variances)


def speaker(gmm, random, shift):
    """Ten utterances of pdfs 0 to 2, whose lattices also have pdf 4."""
    paths = random.integers(3, size=(10, 900))
    frames = (
        gmm.means[paths] + shift + random.normal(size=(10, 900, 3)) * gmm.variances[paths] ** 0.5
    )
    return [Recognised(*pair, np.array([0, 1, 2, 4])) for pair in zip(frames, paths, strict=True)]


def test_self_adaptation_recovers_a_shift_also_for_an_unheard_state_of_a_heard_phone():
    random = np.random.default_rng(0)
    gmm, ties = random_gmm(random, [1] * 5), Ties(*np.array([[0, 0, 1, 2, 0], *[range(5)] * 2]))
    gmm = kx.Gmm.from_moments(gmm.offsets, gmm.weights, gmm.means[[0, 1, 2, 3, 0]], gmm.variances)
    folds = list(cross_adapted(gmm, ties, speaker(gmm, random, 2.0)))
    assert sorted(index for fold, _ in folds for index in fold) == list(range(10))
    for _, adapted in folds:
        assert adapted.pdfs.tolist() == [0, 1, 2, 4]
        np.testing.assert_allclose(adapted.gmm.means, gmm.means[adapted.pdfs] + 2, atol=0.15)
        np.testing.assert_allclose(adapted.gmm.variances, gmm.variances[adapted.pdfs], 0.15)


def test_no_utterance_adapts_the_model_that_scores_it():
    random = np.random.default_rng(0)
    gmm, ties = random_gmm(random, [1] * 5), Ties(*[np.arange(5)] * 3)
    speech = speaker(gmm, random, 0.0)
    changed = [speech[0]._replace(frames=speech[0].frames + 5), *speech[1:]]
    runs = (cross_adapted(gmm, ties, utterances) for utterances in (speech, changed))
    for (fold, before), (_, after) in zip(*runs, strict=True):
        assert np.allclose(before.gmm.means, after.gmm.means, atol=1e-5) == (0 in fold)


@pytest.fixture
def paths():
    """Models 0 and 1 see the errors through noise of their own, and model 2 is only noise."""
    random = np.random.default_rng(0)
    errors = random.integers(5, size=6000).astype(float)
    acoustic = 12 * (errors[:, None] * [1, 1, 0] + random.normal(0, [1, 1, 4], (6000, 3)))
    graph, words = errors + random.normal(0, 2, 6000), random.integers(9, size=6000)
    return interpolation.Hypotheses(np.full(1000, 6), acoustic, graph, words, errors)


def test_the_gradient_of_the_expected_errors(paths):
    point = np.array([0.2, 0.9, 0.4, 1.1, 0.3])
    numeric = approx_fprime(point, lambda p: interpolation.expected_errors(p, paths, 12)[0], 1e-7)
    np.testing.assert_allclose(interpolation.expected_errors(point, paths, 12)[1], numeric, 1e-4)


def test_equal_models_get_equal_weights_and_a_useless_one_none(paths):
    weights, _ = interpolation.choose_weights(paths, 12)
    np.testing.assert_allclose(weights, [0.5, 0.5, 0], atol=0.1)
    assert weights[2] == 0
