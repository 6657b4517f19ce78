"""Fewer Gaussians: within each mixture, merge the pair that loses least likelihood, and repeat."""

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled, sum_rows
from kaldi_ext.estimation.gmm import means_and_variances
from kaldi_ext.models.gmm import Gmm
from kaldi_ext.trees.refine import Criterion, log_likelihood

COUNT_POWER = 0.5  # below 1, so that rare pdfs keep more than their frames alone would give them
_LEAST_WEIGHT = 1e-20


def choose_merges(gmm: Gmm, counts: Floats, most: int) -> Ints:
    """For each Gaussian, its number in a model of `most`, or of one a pdf if that is more.

    `counts` are the frames of each pdf.
    """
    moments, sizes = _weighted_moments(gmm), gmm.sizes
    losses = _merge(moments.copy(), gmm.offsets, sizes - 1)[0]
    owners = np.repeat(np.arange(gmm.num_pdfs), sizes - 1)
    cheapest = np.argsort(losses * (counts[owners] + 1) ** COUNT_POWER, kind="stable")
    merges = np.bincount(owners[cheapest[: max(len(moments) - most, 0)]], minlength=gmm.num_pdfs)
    return np.unique(_merge(moments, gmm.offsets, merges)[1], return_inverse=True)[1]


def merge_gaussians(gmm: Gmm, numbers: Ints) -> Gmm:
    """Make one of the Gaussians with the same number. Each mixture keeps its mean and variance."""
    moments = sum_rows(_weighted_moments(gmm), numbers, int(numbers.max()) + 1)
    offsets = np.append(np.minimum.reduceat(numbers, gmm.offsets[:-1]), len(moments))
    totals = np.repeat(np.add.reduceat(moments[:, 0], offsets[:-1]), np.diff(offsets))
    return Gmm.from_moments(offsets, moments[:, 0] / totals, *means_and_variances(moments))


def _weighted_moments(gmm: Gmm) -> Floats:
    return gmm.unit_moments() * np.maximum(gmm.weights, _LEAST_WEIGHT)[:, None]


@compiled
def _merge(moments: Floats, offsets: Ints, merges: Ints) -> tuple[Floats, Ints]:
    """Make so many merges in each pdf: its worst loss up to each, and where each row ended up."""
    losses, homes, made = np.empty(merges.sum()), np.arange(len(moments)), 0
    for pdf in range(len(merges)):
        first, end = offsets[pdf], offsets[pdf + 1]
        rows, home = moments[first:end], homes[first:end]
        table, worst = np.full((len(rows), len(rows)), np.inf), 0.0
        fits = np.array([log_likelihood(row, Criterion.GAUSSIAN.value) for row in rows])
        for i in range(len(rows)):
            _pair_losses(rows[: i + 1], fits, i, table)
        for _ in range(merges[pdf]):
            kept, gone = divmod(int(table.argmin()), len(rows))
            losses[made] = worst = max(worst, table[kept, gone])
            rows[kept] += rows[gone]
            home[home == first + gone] = first + kept
            rows[gone], table[gone], table[:, gone] = 0, np.inf, np.inf
            fits[kept] = log_likelihood(rows[kept], Criterion.GAUSSIAN.value)
            _pair_losses(rows, fits, kept, table)
            made += 1
    return losses, homes


@compiled
def _pair_losses(rows: Floats, fits: Floats, i: int, table: Floats) -> None:
    for j in range(len(rows)):
        if j != i and rows[j, 0] > 0:
            together = log_likelihood(rows[i] + rows[j], Criterion.GAUSSIAN.value)
            table[i, j] = table[j, i] = fits[i] + fits[j] - together
