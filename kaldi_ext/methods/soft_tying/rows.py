"""Soft state-tying of rows of weights. Equation numbers are those of Neukirchen and others.

Rows and prototypes are (rows, labels), with the streams side by side; `streams` says where each
begins. docs/methods/soft-tying.md has the departures from the paper.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from kaldi_ext.arrays import Floats, Ints, compiled, sum_rows
from kaldi_ext.estimation.weights import floored_weights, normalise
from kaldi_ext.options.kaldi import RegulariserOptions
from kaldi_ext.types.codebooks import top_columns

PROTOTYPE_FLOOR = 1e-3  # times a uniform weight: a zero would make eq. 8 infinite
DEFAULT_NU = 20.0
_NU_STEP = 2.0
_NU_RANGE = (1e-2, 1e5)
_TINY = 1e-300
_ROWS_PER_BLOCK = 512


@dataclass(frozen=True, eq=False)
class Regulariser:
    """The mixture of eqs. 5-6.

    streams: (streams + 1,).  prototypes: (clusters, labels).
    weights: (clusters,).  rates: (clusters, streams).
    """

    streams: Ints
    prototypes: Floats
    weights: Floats
    rates: Floats

    @classmethod
    def around(cls, prototypes: Floats, streams: Ints) -> "Regulariser":
        """A regulariser of these prototypes, with the paper's uniform weights and rates of 1."""
        floored = floored_weights(prototypes, streams, PROTOTYPE_FLOOR).astype(np.float64)
        size = len(prototypes)
        return cls(
            streams,
            normalise(floored, streams),
            np.full(size, 1 / size),
            np.ones((size, len(streams) - 1)),
        )


class SoftTying(NamedTuple):
    """The result of soft tying. rows: (rows, labels), the weights.
    history: the objective of eq. 4 at the start and after each iteration.
    clusters: (rows,), the likeliest cluster of each row.
    """

    rows: Floats
    regulariser: Regulariser
    history: list[float]
    clusters: Ints


def bounded_rates(sizes: Floats, distances: Floats, max_rate: float | Floats) -> Floats:
    """The clusters' rates (eq. 14), from each one's total membership and total distance."""
    return np.minimum(np.maximum(sizes, _TINY) / np.maximum(distances, _TINY), max_rate)


def _stream_sums(values: Floats, streams: Ints) -> Floats:
    return np.add.reduceat(values, streams[:-1], axis=1)


class _Geometry(NamedTuple):
    """Both distances (eqs. 8 and 16) are: a row's term + a prototype's term - a dot product."""

    streams: Ints
    is_kl: bool

    def of_rows(self, rows: Floats) -> tuple[Floats, Floats]:
        """The rows' side of the dot product, (rows, labels), and their terms, (rows, streams)."""
        if self.is_kl:
            return np.log(np.maximum(rows, _TINY)), np.zeros((len(rows), len(self.streams) - 1))
        return 2 * rows, _stream_sums(rows**2, self.streams)

    def of_prototypes(self, prototypes: Floats) -> Floats:
        """The prototypes' terms, (clusters, streams)."""
        other = np.log(np.maximum(prototypes, _TINY)) if self.is_kl else prototypes
        return _stream_sums(prototypes * other, self.streams)


@compiled
def _products(images: Floats, prototypes: Floats, candidates: Ints, streams: Ints) -> Floats:
    """(rows, candidates, streams): the dot products of the distances."""
    products = np.empty((*candidates.shape, len(streams) - 1))
    for k in range(len(images)):
        for c in range(candidates.shape[1]):
            for z in range(len(streams) - 1):
                image = images[k, streams[z] : streams[z + 1]]
                prototype = prototypes[candidates[k, c], streams[z] : streams[z + 1]]
                total = 0.0
                for j in range(len(image)):
                    total += image[j] * prototype[j]
                products[k, c, z] = total
    return products


def _nearest(rows: Floats, regulariser: Regulariser, geometry: _Geometry, count: int) -> Ints:
    """(rows, count): the clusters that each row may belong to."""
    prototypes = regulariser.prototypes
    if not 0 < count < len(prototypes):
        return np.broadcast_to(
            np.arange(len(prototypes), dtype=np.int32), (len(rows), len(prototypes))
        )
    own = geometry.of_prototypes(prototypes).sum(axis=1).astype(np.float32)
    columns = prototypes.T.astype(np.float32)
    blocks = (
        rows[start : start + _ROWS_PER_BLOCK] for start in range(0, len(rows), _ROWS_PER_BLOCK)
    )
    images = (geometry.of_rows(block)[0].astype(np.float32) for block in blocks)
    return np.concatenate([top_columns(image @ columns - own, count) for image in images])


def _euclidean_rows(counts: Floats, mass: Floats, pull: Floats) -> Floats:
    """Maximise sum(counts log b) - mass |b - pull / mass|^2 on the simplex, for one stream.

    Given the Lagrange multiplier, each b is the root of a quadratic. Their sum is convex and falls
    as the multiplier rises, so Newton's method from below cannot overshoot.
    """
    multiplier = (counts + 2 * pull).max(axis=1, keepdims=True) - 2 * mass
    for _ in range(100):
        linear = 2 * pull - multiplier
        root = np.sqrt(linear**2 + 8 * mass * counts) + _TINY
        with np.errstate(divide="ignore", invalid="ignore"):
            rows = np.where(linear > 0, (linear + root) / (4 * mass), 2 * counts / (root - linear))
        excess = rows.sum(axis=1, keepdims=True) - 1
        if excess.max() < 1e-12:
            break
        multiplier += excess / (rows / root).sum(axis=1, keepdims=True)
    return rows / (1 + excess)


def _update_rows(
    counts: Floats,
    shares: csr_array,
    regulariser: Regulariser,
    nu: float,
    options: RegulariserOptions,
) -> Floats:
    """Update the rows (eq. 10), with each prototype weighted by the row's share in its cluster."""
    rates = 1 / regulariser.rates if options.prior_mass == "printed" else regulariser.rates
    streams = regulariser.streams
    used = np.unique(shares.indices)
    shares = shares[:, used]
    rate_of_label = np.repeat(rates[used], np.diff(streams), axis=1)
    pull = shares @ (regulariser.prototypes[used] * rate_of_label)
    # Without counts a row takes its prototypes, even when nu is 0.
    empty = _stream_sums(counts, streams) <= 0
    pull *= np.repeat(np.where(empty, max(nu, 1.0), nu), np.diff(streams), axis=1)
    if options.distance == "kl" or nu == 0:
        return normalise(counts + pull, streams)
    parts = [(counts[:, first:end], pull[:, first:end]) for first, end in pairwise(streams)]
    return np.hstack([_euclidean_rows(n, p.sum(axis=1, keepdims=True), p) for n, p in parts])


class _ClusterStats:
    """Sums over rows, weighted by their memberships.

    sizes: (clusters, 1).  images: (clusters, labels).  row_terms: (clusters, streams).
    """

    def __init__(self, regulariser: Regulariser) -> None:
        self.sizes = np.zeros((len(regulariser.weights), 1))
        self.images = np.zeros(regulariser.prototypes.shape)
        self.row_terms = np.zeros(regulariser.rates.shape)

    def add(self, rows: Floats, shares: csr_array, geometry: _Geometry) -> None:
        images, row_terms = geometry.of_rows(rows)
        used = np.unique(shares.indices)
        members = shares[:, used].T
        self.sizes[used, 0] += members.sum(axis=1)
        self.images[used] += members @ images
        self.row_terms[used] += members @ row_terms


def _update_regulariser(
    old: Regulariser, geometry: _Geometry, stats: _ClusterStats, max_rate: float
) -> Regulariser:
    """Update the clusters (eqs. 13-15 and 17). One without members stays as it is."""
    has_members = stats.sizes > 1e-100
    averages = stats.images / np.maximum(stats.sizes, 1e-100)
    prototypes = normalise(np.exp(averages) if geometry.is_kl else averages, old.streams)
    prototypes = np.where(has_members, prototypes, old.prototypes)
    distances = (
        stats.row_terms
        + stats.sizes * geometry.of_prototypes(prototypes)
        - _stream_sums(stats.images * prototypes, old.streams)
    )
    rates = np.where(has_members, bounded_rates(stats.sizes, distances, max_rate), old.rates)
    return Regulariser(old.streams, prototypes, stats.sizes[:, 0] / stats.sizes.sum(), rates)


def sparse_shares(shares: Floats, clusters: Ints, num_clusters: int) -> csr_array:
    """(rows, num_clusters) shares, from each row's shares in a few clusters, both (rows, n)."""
    bounds = np.arange(len(shares) + 1) * shares.shape[1]
    return csr_array((shares.ravel(), clusters.ravel(), bounds), (len(shares), num_clusters))


def _wholly_in(clusters: Ints, num_clusters: int) -> csr_array:
    """The shares of rows that each belong to one cluster."""
    return sparse_shares(np.ones((len(clusters), 1)), clusters, num_clusters)


class _Memberships(NamedTuple):
    """The rows' memberships of the clusters.

    clusters: (rows,), the likeliest.  shares: (rows, clusters).  penalties: (rows, 1).
    """

    clusters: Ints
    shares: csr_array
    penalties: Floats


def _memberships(
    scores: Floats, candidates: Ints, num_clusters: int, options: RegulariserOptions
) -> _Memberships:
    """The E-step, from the logarithm of eq. 6 for each of the (rows, n) candidates."""
    best = scores.argmax(axis=1, keepdims=True)
    clusters = np.take_along_axis(candidates, best, 1)[:, 0]
    best_scores = np.take_along_axis(scores, best, 1)
    if options.membership == "max":
        return _Memberships(clusters, _wholly_in(clusters, num_clusters), best_scores)  # eq. 9
    odds = np.exp(scores - best_scores)
    totals = odds.sum(axis=1, keepdims=True)
    shares = sparse_shares(odds / totals, candidates, num_clusters)  # eq. 12
    return _Memberships(clusters, shares, best_scores + np.log(totals))  # eq. 5


def soft_tie(
    counts: Floats, regulariser: Regulariser, starts: Ints, nu: float, options: RegulariserOptions
) -> SoftTying:
    """Maximise eq. 4 by generalised EM.

    counts: (rows, labels).  starts: (rows,), the prototype that each row is first drawn toward.
    """
    num_clusters = len(regulariser.weights)
    geometry = _Geometry(regulariser.streams, options.distance == "kl")
    blocks = [
        slice(start, start + _ROWS_PER_BLOCK) for start in range(0, len(counts), _ROWS_PER_BLOCK)
    ]

    rows = np.empty(counts.shape)
    for block in blocks:
        shares = _wholly_in(starts[block], num_clusters)
        rows[block] = _update_rows(counts[block], shares, regulariser, nu, options)
    candidates = starts[:, None].astype(np.int32)
    if options.candidates != 1:
        candidates = _nearest(rows, regulariser, geometry, options.candidates)

    clusters = starts.copy()
    history = []
    # With one fixed prototype for each row, the start is the optimum.
    iterations = options.tying_iters if options.reestimate or options.candidates != 1 else 0
    for iteration in range(iterations + 1):
        updates = iteration < iterations  # the last pass only measures the objective
        prototype_terms = geometry.of_prototypes(regulariser.prototypes)
        log_weights = np.log(np.maximum(regulariser.weights, _TINY))
        log_peaks = log_weights + np.log(regulariser.rates).sum(axis=1)
        stats = _ClusterStats(regulariser)
        objective = 0.0
        for block in blocks:
            near = np.ascontiguousarray(candidates[block])
            images, row_terms = geometry.of_rows(rows[block])
            products = _products(images, regulariser.prototypes, near, regulariser.streams)
            distances = row_terms[:, None] + prototype_terms[near] - products
            scores = log_peaks[near] - (regulariser.rates[near] * distances).sum(axis=2)  # eq. 6
            found = _memberships(scores, near, num_clusters, options)
            clusters[block] = found.clusters
            log_rows = images if geometry.is_kl else np.log(np.maximum(rows[block], _TINY))
            objective += (counts[block] * log_rows).sum() + nu * found.penalties.sum()
            if updates:
                rows[block] = _update_rows(counts[block], found.shares, regulariser, nu, options)
                if options.reestimate:
                    stats.add(rows[block], found.shares, geometry)
        history.append(float(objective))
        if updates and options.reestimate:
            regulariser = _update_regulariser(regulariser, geometry, stats, options.max_rate)
    return SoftTying(rows, regulariser, history, clusters)


def pooled_prototypes(
    counts: Floats, streams: Ints, groups: Ints, coarse: Ints, mass: float
) -> Floats:
    """A prototype for each group of rows, drawn by `mass` counts toward its rows' coarse group.

    counts: (rows, labels).  groups, coarse: (rows,).  The result is (groups, labels).
    """
    broad = sum_rows(counts, coarse, int(coarse.max()) + 1)
    broad = normalise(broad + normalise(broad.sum(axis=0, keepdims=True), streams), streams)
    coarse_of_group = np.zeros(groups.max() + 1, np.int64)
    coarse_of_group[groups] = coarse
    return normalise(
        sum_rows(counts, groups, len(coarse_of_group)) + mass * broad[coarse_of_group], streams
    )


def choose_nu(held_out_score: Callable[[float], float]) -> tuple[float, dict[float, float]]:
    """Climb from a default by doubling or halving. Returns the best nu, and every score seen."""
    best = DEFAULT_NU
    scores = {best: held_out_score(best)}
    for factor in _NU_STEP, 1 / _NU_STEP:
        while _NU_RANGE[0] <= (nu := best * factor) <= _NU_RANGE[1] and nu not in scores:
            scores[nu] = held_out_score(nu)
            if scores[nu] <= scores[best] or math.isclose(scores[nu], scores[best], rel_tol=1e-7):
                break
            best = nu
    return best, dict(sorted(scores.items()))
