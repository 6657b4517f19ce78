import numpy as np
import pytest
from factories import random_gmm
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

import kaldi_ext as kx
from kaldi_ext.estimation.weights import normalise
from kaldi_ext.methods.soft_tying.gmm import move_prototypes, pool_prototypes, soft_tie_gmm
from kaldi_ext.methods.soft_tying.gmm_mixture import tie_to_mixture
from kaldi_ext.methods.soft_tying.rows import choose_nu
from kaldi_ext.options.kaldi import GmmRateOptions, SoftTyingOptions
from kaldi_ext.types.gmm import powers

STREAMS = np.array([0, 6, 10])
VARIANTS = [{"distance": d, "membership": m} for d in ("kl", "euclidean") for m in ("full", "max")]


def options(**given):
    return kx.RegulariserOptions(**{"candidates": 0, "reestimate": False} | given)


def planted(seed=0, rows=90, frames=200):
    random = np.random.default_rng(seed)
    truth = normalise(random.gamma(0.7, size=(3, 10)) + 0.02, STREAMS)
    clusters = np.arange(rows) % 3
    counts = np.hstack(
        [random.multinomial(frames, truth[clusters, a:b]) for a, b in ((0, 6), (6, 10))]
    )
    start = kx.Regulariser.around(truth + 0.3 * random.random(truth.shape), STREAMS)
    return counts.astype(float), start, clusters, truth


def naive_objective(counts, rows, regulariser, nu, distance, membership):
    b, beta = rows[:, None], regulariser.prototypes[None]
    terms = -beta * np.log(b / beta) if distance == "kl" else (beta - b) ** 2  # eqs. 8 and 16
    apart = np.stack([terms[..., :6].sum(-1), terms[..., 6:].sum(-1)], -1)
    logs = np.log(regulariser.weights) + (
        np.log(regulariser.rates) - regulariser.rates * apart
    ).sum(-1)
    penalty = logsumexp(logs, axis=1) if membership == "full" else logs.max(axis=1)
    return (counts[counts > 0] * np.log(rows[counts > 0])).sum() + nu * penalty.sum()


@pytest.mark.parametrize("variant", VARIANTS)
def test_nu_zero_is_maximum_likelihood_and_a_huge_nu_hard_tying(variant):
    counts, start, clusters, _ = planted()
    np.testing.assert_allclose(
        kx.soft_tie(counts, start, clusters, 0, options(**variant)).rows, counts / 200
    )
    hard = kx.soft_tie(counts, start, clusters, 1e10, options(**variant | {"membership": "max"}))
    np.testing.assert_allclose(hard.rows, start.prototypes[clusters], atol=1e-5)


@pytest.mark.parametrize("reestimate", [False, True])
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("seed", range(3))
def test_the_penalised_objective_never_falls(seed, variant, reestimate):
    counts, start, clusters, _ = planted(seed, frames=8)
    counts[5] = 0
    result = kx.soft_tie(
        counts, start, clusters[::-1], 5, options(**variant, reestimate=reestimate, tying_iters=15)
    )
    assert np.isfinite(result.rows).all()
    assert (np.diff(result.history) > -1e-7).all()
    assert result.history[-1] > result.history[0]
    assert result.history[-1] == pytest.approx(
        naive_objective(counts, result.rows, result.regulariser, 5, **variant)
    )


@pytest.mark.parametrize("distance", ["kl", "euclidean"])
def test_a_row_reaches_scipys_optimum(distance):
    counts, start, clusters, _ = planted(rows=1, frames=10)
    result = kx.soft_tie(counts, start, clusters, 7, options(distance=distance, tying_iters=200))

    def loss(v):
        return -naive_objective(
            counts, np.r_[softmax(v[:6]), softmax(v[6:])][None], start, 7, distance, "full"
        )

    assert result.history[-1] == pytest.approx(-minimize(loss, np.zeros(10)).fun, abs=1e-3)


@pytest.mark.parametrize("candidates", [0, 2])
@pytest.mark.parametrize("variant", VARIANTS)
def test_planted_clusters_are_recovered(variant, candidates):
    counts, start, clusters, truth = planted()
    chosen = options(
        **variant, candidates=candidates, reestimate=True, tying_iters=20, max_rate=200
    )
    result = kx.soft_tie(counts, start, np.zeros_like(clusters), 0.5, chosen)
    np.testing.assert_array_equal(result.clusters, clusters)
    np.testing.assert_allclose(result.regulariser.prototypes, truth, atol=0.03)


@pytest.mark.parametrize(("form", "mass"), [("derived", 40), ("printed", 2.5)])
def test_both_forms_of_equation_10(form, mass):
    counts, start, clusters, _ = planted()
    start.rates[:] = 4
    rows = kx.soft_tie(counts, start, clusters, 10, options(prior_mass=form, candidates=1)).rows
    np.testing.assert_allclose(rows, (mass * start.prototypes[clusters] + counts) / (mass + 200))


@pytest.mark.parametrize("peak", [0.3, 20, 640])
def test_the_search_for_nu_climbs_either_way(peak):
    assert choose_nu(lambda nu: -abs(np.log(nu / peak)))[0] == pytest.approx(peak, rel=0.1)


@pytest.fixture
def family():
    """Two prototypes with three children each, of which one has no frames."""
    random, parents = np.random.default_rng(0), np.array([0, 1, 0, 1, 0, 1])
    old = random_gmm(random, (2, 1))
    frames = [
        random.normal(mean + random.normal(0, 0.5), 1, (40, 3))
        for mean in old.select(parents).means
    ]
    moments = np.array([powers(part).sum(axis=0, dtype=float) for part in frames])
    moments[-1] = 0
    return frames, moments, pool_prototypes(moments, old, parents, 0), parents


def test_gmm_limits_of_nu(family):
    frames, moments, prototypes, parents = family
    free, hard = (
        soft_tie_gmm(moments, prototypes, parents, nu, GmmRateOptions(reestimate=False)).gmm
        for nu in (0, 1e9)
    )
    np.testing.assert_allclose(free.means[:-1], np.mean(frames[:-1], axis=1), atol=1e-5)
    np.testing.assert_allclose(free.variances[:-1], np.var(frames[:-1], axis=1), 1e-4)
    np.testing.assert_allclose(free.means[-1], prototypes.means[-1], 1e-5)
    np.testing.assert_allclose(hard.means[0], np.concatenate(frames[0::3]).mean(axis=0), atol=1e-5)
    np.testing.assert_allclose(hard.coefficients, prototypes.select(parents).coefficients, 1e-4)


def test_the_gmm_objective_never_falls(family):
    history = soft_tie_gmm(*family[1:], 10, GmmRateOptions(reestimate=True, tying_iters=12)).history
    assert (np.diff(history) > -1e-3).all()
    assert history[-1] > history[0] + 1


@pytest.mark.parametrize("membership", ["full", "max"])
@pytest.mark.parametrize("reestimate", [False, True])
def test_a_gaussian_joins_the_prototype_that_its_frames_are_near(family, membership, reestimate):
    _, moments, prototypes, parents = family
    moments[0] = 40 * prototypes.unit_moments()[2]  # its parent's Gaussian is number 0
    chosen = SoftTyingOptions(
        candidates=3, membership=membership, reestimate=reestimate, tying_iters=12, variance_rate=1
    )
    alone = soft_tie_gmm(moments, prototypes, parents, 10, chosen).gmm
    mixed = tie_to_mixture(moments, prototypes, parents, 10, chosen)
    assert (np.diff(mixed.history) > -1e-3).all()
    assert mixed.history[-1] > mixed.history[0]
    gaps = [np.abs(gmm.means[0] - prototypes.means[2]).sum() for gmm in (mixed.gmm, alone)]
    assert gaps[0] < gaps[1]


def test_a_mixture_of_one_candidate_is_tying_to_the_parent(family):
    alone = soft_tie_gmm(*family[1:], 10, GmmRateOptions()).gmm
    mixed = tie_to_mixture(*family[1:], 10, SoftTyingOptions(candidates=1)).gmm
    np.testing.assert_allclose(mixed.coefficients, alone.coefficients, 1e-4)


def test_moving_prototypes_recovers_an_affine_map():
    random = np.random.default_rng(0)
    gmm = random_gmm(random, [4] * 5)
    moved = gmm.means @ (np.eye(3) + random.normal(0, 0.2, (3, 3))) + 1
    moments = 1e6 * np.c_[np.ones(20), moved, moved**2]
    moments[10:] = 0
    np.testing.assert_allclose(move_prototypes(moments, gmm, 100).means, moved, atol=1e-3)
    np.testing.assert_allclose(move_prototypes(0 * moments, gmm, 100).means, gmm.means, atol=1e-5)
