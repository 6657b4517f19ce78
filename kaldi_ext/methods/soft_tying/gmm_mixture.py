"""The paper's mixture of prototypes, for GMMs. docs/methods/soft-tying.md has the derivation.

Mixtures of different parents do not match, so here the members are single Gaussians. Each may
belong to several of the prototypes' Gaussians. Mixture weights stay tied to the parent's.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.special import logsumexp

from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.estimation.gmm import MIN_VARIANCE
from kaldi_ext.methods.soft_tying.gmm import (
    SoftGmm,
    auxiliary,
    gaussian_distances,
    matching_gaussians,
    soft_tie_gmm,
)
from kaldi_ext.methods.soft_tying.rows import bounded_rates, sparse_shares
from kaldi_ext.options.kaldi import SoftTyingOptions
from kaldi_ext.types.codebooks import top_columns
from kaldi_ext.types.gmm import Gmm, Moments

_TINY = 1e-10
_PROTOTYPES_A_BLOCK = 512


class Clusters(NamedTuple):
    """The mixture of eqs. 5-6. means, variances: (clusters, dim).  weights: (clusters,).
    rates: (2, clusters), for the distances of means and of variances.
    """

    means: Floats
    variances: Floats
    weights: Floats
    rates: Floats


def nearest_gaussians(gmm: Gmm, count: int) -> Ints:
    """(Gaussians, count): for each, those with the least divergence from it, itself among them."""
    unweighted = replace(gmm, weights=np.ones_like(gmm.weights)).coefficients.T
    moments = gmm.unit_moments().astype(np.float32)
    starts = range(0, len(moments), _PROTOTYPES_A_BLOCK)
    blocks = (moments[start : start + _PROTOTYPES_A_BLOCK] for start in starts)
    return np.concatenate([top_columns(b @ unweighted, min(count, len(moments))) for b in blocks])


def tie_to_mixture(
    moments: Floats, prototypes: Gmm, parents: Ints, nu: float, options: SoftTyingOptions
) -> SoftGmm:
    """Tie a GMM to a mixture of prototypes (eq. 4), by generalised EM from `soft_tie_gmm`."""
    start = soft_tie_gmm(moments, prototypes, parents, nu, replace(options, reestimate=False)).gmm
    nu = max(nu, _TINY)
    match = matching_gaussians(prototypes, parents)
    candidates = nearest_gaussians(prototypes, options.candidates)[match]
    size = len(prototypes.weights)
    rates = np.outer([1.0, options.variance_rate], np.ones(size))
    clusters = Clusters(prototypes.means, prototypes.variances, np.full(size, 1 / size), rates)

    means, variances = start.means, start.variances
    history = []
    for iteration in range(options.tying_iters + 1):
        gmm = Gmm.from_moments(start.offsets, start.weights, means, variances)
        distances = _distances(means, variances, clusters, candidates)
        shares, penalty = _memberships(distances, clusters, candidates, options.membership)
        history.append(auxiliary(gmm, moments) + nu * penalty)
        if iteration == options.tying_iters:  # this pass only measured the objective
            break
        members = sparse_shares(shares, candidates, size)
        means, variances = _update_members(Moments.of(moments), members, clusters, nu)
        if options.reestimate:
            clusters = _update_prototypes(means, variances, members, clusters)
            distances = _distances(means, variances, clusters, candidates)
            totals = [
                np.bincount(candidates.ravel(), (shares * d).ravel(), size) for d in distances
            ]
            max_rates = options.max_rate * np.array([[1.0], [options.variance_rate]])
            rates = bounded_rates(members.sum(axis=0), np.array(totals), max_rates)
            clusters = clusters._replace(rates=rates)
    return SoftGmm(gmm, history)


def _distances(means: Floats, variances: Floats, clusters: Clusters, candidates: Ints) -> Floats:
    """(2, Gaussians, candidates) distances, of the means and of the variances."""
    pairs = [
        gaussian_distances(means, variances, clusters.means[column], clusters.variances[column])
        for column in candidates.T
    ]
    return np.stack(pairs, axis=-1)


def _memberships(
    distances: Floats, clusters: Clusters, candidates: Ints, membership: str
) -> tuple[Floats, float]:
    """The E-step: (Gaussians, candidates) shares, and the sum of the logarithms of eq. 5."""
    rates = clusters.rates[:, candidates]
    log_weights = np.log(np.maximum(clusters.weights, 1e-300))[candidates]
    scores = log_weights + (np.log(rates) - rates * distances).sum(axis=0)  # eq. 6
    if membership == "max":
        is_best = np.arange(scores.shape[1]) == scores.argmax(axis=1, keepdims=True)
        return is_best.astype(float), scores.max(axis=1).sum()  # eq. 9
    totals = logsumexp(scores, axis=1, keepdims=True)
    return np.exp(scores - totals), totals.sum()  # eq. 12


def _update_members(
    stats: Moments, members: csr_array, clusters: Clusters, nu: float
) -> tuple[Floats, Floats]:
    """Update means and variances. Each prototype adds frames, by its share and its rate."""
    mean_frames, variance_frames = nu * clusters.rates[:, :, None]
    counts = stats.counts + members @ mean_frames
    sums = stats.sums + members @ (mean_frames * clusters.means)
    squares = stats.squares + members @ (mean_frames * clusters.means**2)
    means = sums / counts
    scatter = squares - means * sums + members @ (variance_frames * clusters.variances)
    variances = scatter / (stats.counts + members @ variance_frames)
    return means, np.maximum(variances, MIN_VARIANCE)


def _update_prototypes(
    means: Floats, variances: Floats, members: csr_array, old: Clusters
) -> Clusters:
    """Update the prototypes (eqs. 13 and 15). A cluster without members keeps its own."""
    sizes = members.sum(axis=0)[:, None]
    has_members = sizes > _TINY
    precisions = np.where(has_members, members.T @ (1 / variances), 1)
    return old._replace(
        means=np.where(has_members, members.T @ (means / variances) / precisions, old.means),
        variances=np.where(has_members, sizes / precisions, old.variances),
        weights=sizes[:, 0] / sizes.sum(),
    )
