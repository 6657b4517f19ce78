"""Adapt a GMM to one speaker's recognised speech. See docs/guides/self-training.md.

Each level of ties explains what the coarser ones left, and is drawn toward no change.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Bools, Floats, Ints, offsets_of, sum_rows
from kaldi_ext.estimation.folds import deal_in_turn
from kaldi_ext.estimation.gmm import add_moments
from kaldi_ext.types.gmm import Gmm, Moments
from kaldi_ext.types.posterior import Posterior

FOLDS = 8
# The weight of each prior, in frames.
AFFINE_FRAMES = 500.0
SHIFT_FRAMES = 50.0
OWN_FRAMES = 10.0
VARIANCE_FRAMES = 100.0
_MIN_COUNT = 0.01


class PdfGroups(NamedTuple):
    """The ties of pdfs, each (pdfs,): its phone, monophone state, and parent in the baseline."""

    phones: Ints
    states: Ints
    parents: Ints


class UnsupervisedUtterance(NamedTuple):
    """An utterance with the pdf occupancies of its first pass.

    frames: (frames, dim).  occupancy: over pdfs, from its lattice.
    wanted: the pdfs in its lattice, which the adapted model must have.
    """

    frames: Floats
    occupancy: Posterior
    wanted: Ints


@dataclass(frozen=True, eq=False)
class GmmSubset:
    """A model of which only the sorted `pdfs` exist."""

    gmm: Gmm
    pdfs: Ints

    def pair_log_likelihoods(self, frames: Floats, times: Ints, pdfs: Ints) -> Floats:
        return self.gmm.pair_log_likelihoods(frames, times, np.searchsorted(self.pdfs, pdfs))


def cross_adapted(
    gmm: Gmm, ties: PdfGroups, speech: Sequence[UnsupervisedUtterance], originals: Sequence[str]
) -> Iterator[tuple[list[int], GmmSubset]]:
    """Each fold's utterances, with a model adapted to all the others.

    A model that had seen an utterance's own labels would only confirm them, errors included.
    So would one that had seen a copy: utterances with the same of `originals` share a fold.
    """
    pdfs = np.unique(np.concatenate([utterance.wanted for utterance in speech]))
    typical_stddev = np.sqrt(gmm.weights @ gmm.variances / gmm.num_pdfs)
    gmm = gmm.select(pdfs)
    ties = PdfGroups(*(groups[pdfs] for groups in ties))

    def moments_of(indices: Iterable[int]) -> Floats:
        moments = np.zeros(gmm.coefficients.shape)
        for index in indices:
            occupancy = speech[index].occupancy
            occupancy = replace(occupancy, labels=np.searchsorted(pdfs, occupancy.labels))
            add_moments(gmm, speech[index].frames, occupancy, moments)
        return moments

    total = moments_of(range(len(speech)))
    for fold in deal_in_turn(originals, FOLDS):
        wanted = np.isin(pdfs, np.concatenate([speech[index].wanted for index in fold]))
        adapted = adapt_pdfs(gmm, ties, total - moments_of(fold), wanted, typical_stddev)
        yield fold, GmmSubset(adapted, pdfs[wanted])


def adapt_pdfs(
    gmm: Gmm, ties: PdfGroups, moments: Floats, wanted: Bools, typical_stddev: Floats
) -> Gmm:
    """The pdfs that `wanted` marks, adapted.

    moments: (Gaussians, 1 + 2 dim).  wanted: (pdfs,).  typical_stddev: (dim,).
    """
    is_wanted = np.repeat(wanted, gmm.sizes)
    rows = np.flatnonzero(is_wanted | (moments[:, 0] > _MIN_COUNT))
    phones, states, parents = (np.repeat(groups, gmm.sizes)[rows] for groups in ties)
    stats = Moments.of(moments[rows])
    means = gmm.means[rows]
    variances = gmm.variances[rows]

    def pooled(values: Floats, groups: Ints, prior_frames: float) -> Floats:
        """The average of `values` per frame in each Gaussian's group."""
        size = int(groups.max()) + 1
        totals = np.bincount(groups, stats.counts[:, 0], size)[:, None] + prior_frames
        return (sum_rows(values, groups, size) / totals)[groups]

    means += _affine_move(means, stats.counts, stats.sums, typical_stddev)
    for phone in np.unique(phones):
        own = np.flatnonzero(phones == phone)
        means[own] += _affine_move(means[own], stats.counts[own], stats.sums[own], typical_stddev)
    for groups in states, parents:
        means += pooled(stats.sums - stats.counts * means, groups, SHIFT_FRAMES)
    means += (stats.sums - stats.counts * means) / (stats.counts + OWN_FRAMES)
    scatter = (stats.squares - means * (2 * stats.sums - stats.counts * means)) / variances
    variances *= 1 + pooled(scatter - stats.counts, states, VARIANCE_FRAMES)

    kept = is_wanted[rows]
    offsets = offsets_of(gmm.sizes[wanted])
    return Gmm.from_moments(offsets, gmm.weights[rows[kept]], means[kept], variances[kept])


def _affine_move(means: Floats, counts: Floats, sums: Floats, typical_stddev: Floats) -> Floats:
    """(Gaussians, dim): the means' move, by ridge regression of the frames' deviations on them."""
    centre = counts[:, 0] @ means / max(counts.sum(), _MIN_COUNT)
    inputs = np.column_stack([(means - centre) / typical_stddev, np.ones(len(means))])
    normal = inputs.T @ (counts * inputs) + AFFINE_FRAMES * np.eye(inputs.shape[1])
    return inputs @ np.linalg.solve(normal, inputs.T @ (sums - counts * means))
