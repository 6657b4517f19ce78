"""The mathematics of Luo and Jelinek, against their formulas as printed."""

import numpy as np
import pytest
from factories import random_gmm
from scipy.optimize import approx_fprime, minimize
from scipy.special import softmax
from scipy.stats import norm

from kaldi_ext.estimation.gmm import Mixture
from kaldi_ext.estimation.neighbours import neighbour_sets
from kaldi_ext.methods.nrds import growth, sharing as nrds
from kaldi_ext.options.kaldi import SharingOptions
from kaldi_ext.types.gmm import powers

NEIGHBOURS, FOLDS = 4, 3


@pytest.fixture
def case():
    """A mixture, and frames of neighbours that lie ever farther from it."""
    random = np.random.default_rng(0)
    mixture = Mixture.of(random_gmm(random, [2]), 0)
    owner = np.repeat(np.arange(NEIGHBOURS), [60, 300, 300, 300])
    frames = mixture.means[random.integers(2, size=len(owner))] + random.normal(
        size=(len(owner), 3)
    )
    frames = (frames + np.array([0, 0.1, 0.5, 3])[owner, None]).astype(np.float32)
    rows = powers(frames)
    block = nrds.Frames(
        owner,
        random.integers(FOLDS, size=len(owner)),
        random.uniform(0.5, 1, len(owner)),
        rows,
        rows,
    )
    return mixture, frames, block, nrds.cross_statistics(mixture, [block], NEIGHBOURS, FOLDS)


def naive_shares(mixture, frames):
    densities = norm.pdf(frames[:, None], mixture.means, np.sqrt(mixture.variances)).prod(axis=2)
    return densities * mixture.weights / (densities @ mixture.weights)[:, None]  # eq. 13


@pytest.mark.parametrize("sharing", ["optimised", "none", "full"])
def test_the_update_is_weighted_maximum_likelihood(sharing, case):
    """So W=0 is maximum likelihood on the pdf's own frames, and W=1 on all frames: hard tying."""
    mixture, frames, block, stats = case
    weights = nrds.choose_sharing(
        mixture, stats, SharingOptions(sharing=sharing, separate_weights=False)
    ).weights
    w = {"none": np.array([1, 0, 0, 0]), "full": np.ones(NEIGHBOURS)}.get(sharing, weights[0])
    shares = naive_shares(mixture, frames) * (block.weight * w[block.neighbour])[:, None]  # eq. 14
    new = nrds.share_data(mixture, stats, weights, min_occupancy=0)
    np.testing.assert_allclose(new.weights, shares.sum(axis=0) / shares.sum(), 1e-5)
    for m, share in enumerate(shares.T):
        mean = np.average(frames, axis=0, weights=share)  # eq. 15
        np.testing.assert_allclose(new.means[m], mean, atol=1e-5)
        np.testing.assert_allclose(
            new.variances[m], np.average((frames - mean) ** 2, 0, share), 1e-4
        )


def test_w1_makes_the_pdfs_of_a_class_identical(case):
    mixture, _, _, stats = case
    ones = np.ones((3, NEIGHBOURS))
    first, second = (nrds.share_data(mixture, s, ones, 0) for s in (stats, stats[::-1]))
    for a, b in zip(first, second, strict=True):
        np.testing.assert_allclose(a, b)


def paper_objective(mixture, stats, w):
    """Eq. 24, with the matrices of eqs. 25 and 26 formed in full."""
    total = 0
    for fold in range(FOLDS):
        for m, precision in enumerate(1 / mixture.variances):
            outside, own = stats[:, :, m].sum(axis=1) - stats[:, fold, m], stats[0, fold, m]
            g, big_g, mean = outside[:, 0], outside[:, 1:4].T, own[1:4] / own[0]
            a = own[0] * (2 * np.outer(g, (mean * precision) @ big_g) - big_g.T * precision @ big_g)
            total += 0.5 * (w @ a @ w) / (w @ np.outer(g, g) @ w)
    return total


def test_the_growth_transform_reaches_scipys_optimum_of_the_papers_objective(case, monkeypatch):
    mixture, _, _, stats = case
    monkeypatch.setattr(nrds, "_TOLERANCE", 0.0)
    weights, gains = nrds.choose_sharing(mixture, stats, SharingOptions(growth_steps=5000))
    best = minimize(
        lambda w: -paper_objective(mixture, stats, w),
        np.full(NEIGHBOURS, 0.25),
        bounds=[(1e-9, 1)] * NEIGHBOURS,
    )
    reached = paper_objective(mixture, stats, weights[0])
    assert reached == pytest.approx(-best.fun, abs=1e-3)
    assert gains[0] == pytest.approx(reached - paper_objective(mixture, stats, np.ones(NEIGHBOURS)))
    assert weights[0, 3] < 0.05 * weights[0, 1]  # the far neighbour gives little


@pytest.mark.parametrize("target", list(growth.Target))
@pytest.mark.parametrize("seed", range(5))
def test_the_growth_transform_never_lowers_any_objective(target, seed):
    random = np.random.default_rng(seed)
    sums = random.gamma(2, 1, (6, 7, 5)) * random.gamma(1, 20, (6, 7, 1))
    if target == growth.Target.MIXTURE_WEIGHTS:
        sums[..., 0] = sums[..., 1:].sum(axis=-1)
    problem, gradient = growth.SharingProblem(int(target), sums[1:], sums[0]), np.empty(5)

    def value(w):
        return growth.objective(problem, w, np.empty(5))

    start = random.dirichlet(np.ones(5))
    growth.objective(problem, start, gradient)
    np.testing.assert_allclose(gradient, approx_fprime(start, value, 1e-8), 1e-3, 1e-3)
    weights, history = growth.grow(problem, start, 5000, 0.0)
    assert (np.diff(history) > 0).all()
    assert weights.sum() == pytest.approx(1)
    assert value(weights) >= -minimize(lambda v: -value(softmax(v)), np.log(weights)).fun - 1e-3


def test_a_pdf_seen_in_one_fold_or_never_stays_finite(case):
    mixture, _, _, stats = case
    stats[:, 1:] = 0
    for sparse in stats, 0 * stats:
        weights = nrds.choose_sharing(mixture, sparse, SharingOptions()).weights
        new = nrds.share_data(mixture, sparse, weights, 10)
        assert all(np.isfinite(part).all() for part in new)
    np.testing.assert_array_equal(new.means, mixture.means)


def test_neighbours_are_the_nearest_by_divergence_up_to_the_threshold():
    random = np.random.default_rng(0)
    means, variances = random.normal(size=(30, 4)), random.uniform(0.5, 2, (30, 4))
    counts = random.integers(1, 5, 30) * 1e7
    counts[4] = 0
    sets = neighbour_sets(
        counts[:, None] * np.c_[np.ones(30), means, variances + means**2], 1e8, 30
    )
    assert sets[4].tolist() == [4]
    for pdf in np.flatnonzero(counts):
        gaps = (means - means[pdf]) ** 2
        divergence = (
            (variances + gaps) / variances[pdf] + (variances[pdf] + gaps) / variances
        ).sum(1)
        nearest = [other for other in np.argsort(divergence) if counts[other]]
        assert sets[pdf].tolist() == nearest[: len(sets[pdf])]
        assert counts[sets[pdf][:-1]].sum() < 1e8 <= counts[sets[pdf]].sum()
