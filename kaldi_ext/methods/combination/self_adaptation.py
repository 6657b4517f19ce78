"""Adapt a GMM to one speaker's recognised speech. docs/improve.md has the method.

Each level of ties explains what the coarser ones left, and is drawn toward no change.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Bools, Floats, Ints, offsets_of, sum_rows
from kaldi_ext.estimation.gmm import add_moments
from kaldi_ext.models.gmm import Gmm
from kaldi_ext.models.posterior import Posterior

FOLDS = 8
# The weight of each prior, in frames.
AFFINE_FRAMES, SHIFT_FRAMES, OWN_FRAMES, VARIANCE_FRAMES = 500.0, 50.0, 10.0, 100.0
_LEAST_COUNT = 0.01


class Ties(NamedTuple):
    """For each pdf: its phone, its monophone state, and its parent in the baseline's tree."""

    phones: Ints
    states: Ints
    parents: Ints


class Recognised(NamedTuple):
    """pdfs: of the best path, frame by frame.  wanted: the pdfs that will be asked to score it."""

    frames: Floats
    pdfs: Ints
    wanted: Ints


@dataclass(frozen=True, eq=False)
class SomePdfs:
    """A model of which only the sorted `pdfs` exist."""

    gmm: Gmm
    pdfs: Ints

    def pair_log_likelihoods(self, frames: Floats, times: Ints, pdfs: Ints) -> Floats:
        return self.gmm.pair_log_likelihoods(frames, times, np.searchsorted(self.pdfs, pdfs))


def cross_adapted(
    gmm: Gmm, ties: Ties, speech: Sequence[Recognised]
) -> Iterator[tuple[range, SomePdfs]]:
    """For each fold, its utterances and a model adapted to all the others.

    A model that had seen an utterance's best path would only confirm it, errors included.
    """
    pdfs = np.unique(np.concatenate([utterance.wanted for utterance in speech]))
    unit = np.sqrt(gmm.weights @ gmm.variances / gmm.num_pdfs)
    gmm, ties = gmm.select(pdfs), Ties(*(groups[pdfs] for groups in ties))

    def moments_of(indices: range) -> Floats:
        moments = np.zeros(gmm.coefficients.shape)
        for frames, path, _ in (speech[index] for index in indices):
            add_moments(gmm, frames, Posterior.from_alignment(np.searchsorted(pdfs, path)), moments)
        return moments

    total = moments_of(range(len(speech)))
    for first in range(min(FOLDS, len(speech))):
        fold = range(first, len(speech), FOLDS)
        wanted = np.isin(pdfs, np.concatenate([speech[index].wanted for index in fold]))
        adapted = adapt_pdfs(gmm, ties, total - moments_of(fold), wanted, unit)
        yield fold, SomePdfs(adapted, pdfs[wanted])


def adapt_pdfs(gmm: Gmm, ties: Ties, moments: Floats, wanted: Bools, unit: Floats) -> Gmm:
    """The pdfs that `wanted` marks, adapted. `unit` is a typical standard deviation."""
    kept = np.repeat(wanted, gmm.sizes)
    rows = np.flatnonzero(kept | (moments[:, 0] > _LEAST_COUNT))
    phones, states, parents = (np.repeat(groups, gmm.sizes)[rows] for groups in ties)
    counts, sums, squares = np.split(moments[rows], [1, 1 + gmm.dim], axis=1)
    means, variances, kept = gmm.means[rows], gmm.variances[rows], kept[rows]

    def pooled(values: Floats, groups: Ints, prior_frames: float) -> Floats:
        size = int(groups.max()) + 1
        totals = np.bincount(groups, counts[:, 0], size)[:, None] + prior_frames
        return (sum_rows(values, groups, size) / totals)[groups]

    means += _affine_move(means, counts, sums, unit)
    for own in (np.flatnonzero(phones == phone) for phone in np.unique(phones)):
        means[own] += _affine_move(means[own], counts[own], sums[own], unit)
    for groups in states, parents:
        means += pooled(sums - counts * means, groups, SHIFT_FRAMES)
    means += (sums - counts * means) / (counts + OWN_FRAMES)
    scatter = (squares - means * (2 * sums - counts * means)) / variances
    variances *= 1 + pooled(scatter - counts, states, VARIANCE_FRAMES)
    offsets = offsets_of(gmm.sizes[wanted])
    return Gmm.from_moments(offsets, gmm.weights[rows[kept]], means[kept], variances[kept])


def _affine_move(means: Floats, counts: Floats, sums: Floats, unit: Floats) -> Floats:
    """Ridge regression of the frames' deviations on the means."""
    centre = counts[:, 0] @ means / max(counts.sum(), _LEAST_COUNT)
    inputs = np.column_stack([(means - centre) / unit, np.ones(len(means))])
    normal = inputs.T @ (counts * inputs) + AFFINE_FRAMES * np.eye(inputs.shape[1])
    return inputs @ np.linalg.solve(normal, inputs.T @ (sums - counts * means))
