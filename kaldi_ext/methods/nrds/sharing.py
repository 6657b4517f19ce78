"""Nonreciprocal data sharing, one receiving pdf at a time.

Equation numbers are those of Luo and Jelinek; docs/methods/nrds.md has the departures. A pdf's
*cross statistics* have the shape (neighbours, folds, Gaussians, 1 + 2 dim): what each neighbour's
frames give to each of the pdf's own Gaussians. The first neighbour is the pdf itself.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled
from kaldi_ext.estimation.gmm import (
    MIN_VARIANCE,
    Mixture,
    gaussian_shares,
    means_and_variances,
    mixture_weights,
)
from kaldi_ext.methods.nrds.growth import SharingProblem, Target, grow
from kaldi_ext.options.kaldi import SharingOptions

_TINY_COUNT = 1e-3
_TOLERANCE = 1e-3  # in nats over all of a pdf's frames
_FRAMES_PER_PRODUCT = 1024  # longer sums are carried on in float64


class Frames(NamedTuple):
    """Frames for one pdf. Runs of one neighbour and fold make accumulation fast.

    neighbour, fold, weight: (frames,).
    scored, counted: (frames, 1 + 2 dim) `powers`. The first gives the Gaussians' posteriors, and
    the second is added up. They are the same array, except for an alignment model.
    """

    neighbour: Ints
    fold: Ints
    weight: Floats
    scored: Floats
    counted: Floats


class Sharing(NamedTuple):
    """One pdf's sharing weights.

    weights: (3, neighbours), for means, variances and mixture weights; each row sums to 1.
    gains: (3,), how far optimisation raised each held-out objective above W=1.
    """

    weights: Floats
    gains: Floats


def cross_statistics(
    mixture: Mixture, blocks: Iterable[Frames], num_neighbours: int, num_folds: int
) -> Floats:
    """Spread the neighbours' frames over the receiving mixture's Gaussians (eq. 13)."""
    coefficients = mixture.coefficients()
    stats = np.zeros((num_neighbours, num_folds, *coefficients.shape))
    for block in blocks:
        shares = gaussian_shares(coefficients, block.scored, block.weight)
        _add_runs(np.ascontiguousarray(shares.T), block.counted, block.neighbour, block.fold, stats)
    return stats


def exact_moments(mixture: Mixture, blocks: Iterable[Frames]) -> Floats:
    """(Gaussians, 1 + 2 dim): the moments of all the frames, in float64 throughout.

    Sums in float32 round by how the frames are grouped, and so by the number of jobs. EM from a
    random start multiplies that difference in each iteration.
    """
    coefficients = mixture.coefficients().astype(np.float64)
    moments = np.zeros(coefficients.shape)
    for block in blocks:
        moments += gaussian_shares(coefficients, block.scored, block.weight) @ block.counted
    return moments


@compiled
def _add_runs(shares: Floats, counted: Floats, neighbour: Ints, fold: Ints, stats: Floats) -> None:
    """Add each run of frames of one neighbour and fold to `stats`, as one matrix product."""
    part = np.empty((shares.shape[1], counted.shape[1]), np.float32)
    flat = part.reshape(-1)
    start = 0
    for end in range(1, len(shares) + 1):
        if (
            end == len(shares)
            or end - start == _FRAMES_PER_PRODUCT
            or neighbour[end] != neighbour[start]
            or fold[end] != fold[start]
        ):
            np.dot(shares[start:end].T, counted[start:end], part)
            total = stats[neighbour[start], fold[start]].reshape(-1)
            for i in range(len(flat)):
                total[i] += flat[i]
            start = end


def choose_sharing(mixture: Mixture, stats: Floats, options: SharingOptions) -> Sharing:
    """The weights w(u, s) that best predict each fold of the pdf's frames from the other folds."""
    size = len(stats)
    weights = np.full((len(Target), size), 1 / size)
    gains = np.zeros(len(Target))
    if options.sharing == "none":
        weights[:] = 0
        weights[:, 0] = 1
    if options.sharing != "optimised" or size == 1:
        return Sharing(weights, gains)

    def optimise(problem: SharingProblem) -> Floats:
        best, history = grow(problem, np.ones(size), options.growth_steps, _TOLERANCE)
        gains[problem.target] = history[-1] - history[0]
        return best

    totals = stats.sum(axis=1)
    outside = totals[:, None, :, 0] - stats[..., 0]
    # A Gaussian with no data in a fold, or with none outside it, says nothing about the weights.
    cells = np.argwhere((stats[0, :, :, 0] > _TINY_COUNT) & (outside.sum(axis=0) > _TINY_COUNT))
    if not len(cells):
        return Sharing(weights, gains)
    cells = np.ascontiguousarray(cells)
    gaussians = cells[:, 1]
    centres = mixture.means[gaussians]
    scales = mixture.variances[gaussians] ** -0.5
    given, held = _centred_sums(stats, totals, cells, centres, scales, False)
    weights[:] = optimise(SharingProblem(int(Target.MEANS), given, held))
    if options.separate_weights:
        pooled = np.tensordot(weights[Target.MEANS], given, 1)
        centres = centres + pooled[:, 1:] / pooled[:, :1] / scales  # eq. 22
        given, held = _centred_sums(stats, totals, cells, centres, scales, True)
        weights[Target.VARIANCES] = optimise(SharingProblem(int(Target.VARIANCES), given, held))
        given = _led_by_total(np.maximum(outside, 0) + _TINY_COUNT)
        held = _led_by_total(stats[0, :, :, 0])
        weights[Target.MIXTURE_WEIGHTS] = optimise(
            SharingProblem(int(Target.MIXTURE_WEIGHTS), given, held)
        )
    return Sharing(weights, gains)


def _led_by_total(counts: Floats) -> Floats:
    """(..., 1 + Gaussians): the (..., Gaussians) counts, with their total before them."""
    return np.concatenate([counts.sum(-1, keepdims=True), counts], -1)


@compiled
def _centred_sums(
    stats: Floats, totals: Floats, cells: Ints, centres: Floats, scales: Floats, squared: bool
) -> tuple[Floats, Floats]:
    """`given` (g and G of eqs. 20-21) and `held` of a Problem: scaled deviations from `centres`.

    totals: (neighbours, Gaussians, 1 + 2 dim), `stats` summed over the folds.
    cells: (cells, 2), a fold and a Gaussian.  centres, scales: (cells, dim).
    """
    dim = centres.shape[1]
    sums = np.empty((len(stats) + 1, len(cells), 1 + dim))
    moments = np.empty(1 + 2 * dim)
    for u in range(len(sums)):
        for cell in range(len(cells)):
            fold, m = cells[cell, 0], cells[cell, 1]
            for d in range(len(moments)):
                if u < len(stats):
                    moments[d] = totals[u, m, d] - stats[u, fold, m, d]
                else:  # the extra row is `held`
                    moments[d] = stats[0, fold, m, d]
            count = max(moments[0], 1e-20)
            sums[u, cell, 0] = count
            for d in range(dim):
                centre = centres[cell, d]
                scale = scales[cell, d]
                if squared:
                    scatter = moments[1 + dim + d] - centre * (2 * moments[1 + d] - count * centre)
                    sums[u, cell, 1 + d] = max(scatter, count * MIN_VARIANCE) * scale * scale
                else:
                    sums[u, cell, 1 + d] = (moments[1 + d] - count * centre) * scale
    return sums[:-1], sums[-1]


def share_data(old: Mixture, stats: Floats, weights: Floats, min_occupancy: float) -> Mixture:
    """New parameters from the weighted statistics of all folds (eqs. 14-15, and 11-12).

    weights: (3, neighbours), as in `Sharing`.
    """
    totals = stats.sum(axis=1)
    pooled = np.tensordot(weights, totals, 1)
    # Weights have no scale, so the data is counted by Kish's effective sample size.
    effective = pooled[..., 0] ** 2 / np.maximum(weights**2 @ totals[..., 0], 1e-200)
    enough = (effective > min_occupancy)[..., None]
    centres, spreads = means_and_variances(pooled[:2])
    means = np.where(enough[0], centres[0], old.means)
    variances = np.where(enough[1], spreads[1] + (centres[1] - means) ** 2, old.variances)  # eq. 8
    return Mixture(mixture_weights(pooled[2, :, 0], old.weights), means, variances)
