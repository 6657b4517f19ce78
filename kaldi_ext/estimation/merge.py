"""Fewer Gaussians: within each mixture, merge the pair that loses least likelihood, and repeat."""

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled, sum_rows
from kaldi_ext.estimation.gmm import means_and_variances
from kaldi_ext.trees.refine import Criterion, log_likelihood
from kaldi_ext.types.gmm import Gmm, normalise_mixtures

COUNT_POWER = 0.5  # below 1, so that rare pdfs keep more than their frames alone would give them
_MIN_WEIGHT = 1e-20


def choose_merges(gmm: Gmm, counts: Floats, max_gaussians: int) -> Ints:
    """(Gaussians,): the number of each Gaussian in the merged model.

    counts: (pdfs,), the frames of each. Every pdf keeps a Gaussian, even beyond `max_gaussians`.
    """
    moments = _weighted_moments(gmm)
    possible_merges = gmm.sizes - 1
    losses, _ = _merge(moments.copy(), gmm.offsets, possible_merges)
    pdf_of_merge = np.repeat(np.arange(gmm.num_pdfs), possible_merges)
    cheapest = np.argsort(losses * (counts[pdf_of_merge] + 1) ** COUNT_POWER, kind="stable")
    num_merges = max(len(moments) - max_gaussians, 0)
    merges = np.bincount(pdf_of_merge[cheapest[:num_merges]], minlength=gmm.num_pdfs)
    _, merged_into = _merge(moments, gmm.offsets, merges)
    return np.unique(merged_into, return_inverse=True)[1]


def merge_gaussians(gmm: Gmm, numbers: Ints) -> Gmm:
    """Merge the Gaussians that have the same number. Each mixture keeps its mean and variance."""
    moments = sum_rows(_weighted_moments(gmm), numbers, int(numbers.max()) + 1)
    offsets = np.append(np.minimum.reduceat(numbers, gmm.offsets[:-1]), len(moments))
    weights = normalise_mixtures(moments[:, 0], offsets)
    return Gmm.from_moments(offsets, weights, *means_and_variances(moments))


def _weighted_moments(gmm: Gmm) -> Floats:
    return gmm.unit_moments() * np.maximum(gmm.weights, _MIN_WEIGHT)[:, None]


@compiled
def _merge(moments: Floats, offsets: Ints, merges: Ints) -> tuple[Floats, Ints]:
    """Make `merges[pdf]` merges in each pdf, in place in the (Gaussians, 1 + 2 dim) moments.

    Returns the largest loss in its pdf up to each merge, (merges,), and the row that each
    Gaussian went into, (Gaussians,).
    """
    losses = np.empty(merges.sum())
    merged_into = np.arange(len(moments))
    made = 0
    for pdf in range(len(merges)):
        first, end = offsets[pdf], offsets[pdf + 1]
        rows = moments[first:end]
        targets = merged_into[first:end]
        table = np.full((len(rows), len(rows)), np.inf)  # the loss of merging each pair
        worst = 0.0
        fits = np.array([log_likelihood(row, Criterion.GAUSSIAN.value) for row in rows])
        for i in range(len(rows)):
            _pair_losses(rows[: i + 1], fits, i, table)
        for _ in range(merges[pdf]):
            kept, gone = divmod(int(table.argmin()), len(rows))
            worst = max(worst, table[kept, gone])
            losses[made] = worst
            rows[kept] += rows[gone]
            targets[targets == first + gone] = first + kept
            rows[gone] = 0
            table[gone] = np.inf
            table[:, gone] = np.inf
            fits[kept] = log_likelihood(rows[kept], Criterion.GAUSSIAN.value)
            _pair_losses(rows, fits, kept, table)
            made += 1
    return losses, merged_into


@compiled
def _pair_losses(rows: Floats, fits: Floats, i: int, table: Floats) -> None:
    """Fill in row and column i of `table`. `fits` are the log-likelihoods of the rows."""
    for j in range(len(rows)):
        if j != i and rows[j, 0] > 0:
            together = log_likelihood(rows[i] + rows[j], Criterion.GAUSSIAN.value)
            table[i, j] = table[j, i] = fits[i] + fits[j] - together
