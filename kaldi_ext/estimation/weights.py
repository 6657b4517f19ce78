"""Maximum-likelihood weights over a codebook."""

from itertools import pairwise

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled
from kaldi_ext.types.codebooks import Activations
from kaldi_ext.types.posterior import Posterior
from kaldi_ext.types.tied import LIKELIHOOD_FLOOR, pair_sums


def add_counts(weights: Floats, active: Activations, occupancy: Posterior, counts: Floats) -> float:
    """Add each component's expected use to (pdfs, components) `counts`.

    `occupancy` is over pdfs. Returns its weighted sum of log-likelihoods.
    """
    times = occupancy.times
    sums = np.maximum(pair_sums(weights, active, times, occupancy.labels), LIKELIHOOD_FLOOR)
    _spread(weights, active, times, occupancy.labels, occupancy.weights[:, None] / sums, counts)
    return float((np.log(sums).sum(axis=1, dtype=float) + active.offset[times]) @ occupancy.weights)


@compiled
def _spread(
    weights: Floats, active: Activations, times: Ints, pdfs: Ints, factors: Floats, counts: Floats
) -> None:
    column = active.column
    value = active.value
    for i in range(len(times)):
        t = times[i]
        pdf = pdfs[i]
        for z in range(column.shape[1]):
            for n in range(column.shape[2]):
                j = np.uint32(column[t, z, n])
                counts[pdf, j] += np.float64(factors[i, z]) * weights[pdf, j] * value[t, z, n]


def normalise(counts: Floats, streams: Ints) -> Floats:
    """Make each stream of (rows, components) sum to 1. One without counts becomes uniform."""
    sizes = np.diff(streams)
    totals = np.repeat(np.add.reduceat(counts, streams[:-1], axis=1), sizes, axis=1)
    uniform = np.broadcast_to(np.repeat(1 / sizes, sizes), counts.shape).astype(totals.dtype)
    return np.divide(counts, totals, out=uniform, where=totals > 0)


def floored_weights(counts: Floats, streams: Ints, floor: float, max_weights: int = 0) -> Floats:
    """The likeliest weights that are all at least `floor` times a uniform weight.

    counts: (rows, components).
    If `max_weights` is not 0, only so many weights in each stream of a row rise above the floor.
    """
    weights = np.empty(counts.shape, np.float32)
    for first, end in pairwise(streams):
        part = counts[:, first:end]
        if 0 < max_weights < end - first:
            part = part.copy()
            smallest = np.argsort(-part, axis=1, kind="stable")[:, max_weights:]
            np.put_along_axis(part, smallest, 0, axis=1)
        _fill(part, floor / (end - first), weights[:, first:end])
    return weights


@compiled
def _fill(counts: Floats, floor: float, weights: Floats) -> None:
    """Set weights to max(floor, count x factor). Flooring some lowers the factor, so it repeats."""
    for k in range(len(counts)):
        row = counts[k]
        factor = np.inf
        floored = -1
        while True:
            free = 0.0  # the counts above the floor
            below = 0
            for count in row:
                if count > 0 and count * factor > floor:
                    free += count
                else:
                    below += 1
            if below <= floored or free == 0:
                break
            factor = (1 - below * floor) / free
            floored = below
        for j in range(len(row)):
            weights[k, j] = max(floor, row[j] * factor) if free > 0 else 1 / len(row)
