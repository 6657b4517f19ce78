"""The update of NRDS. Each job takes some of the pdfs through all iterations, one at a time."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.estimation.gmm import Mixture, join_mixtures, union
from kaldi_ext.estimation.neighbours import neighbour_sets
from kaldi_ext.methods.nrds.growth import Target
from kaldi_ext.methods.nrds.sharing import (
    choose_sharing,
    cross_statistics,
    exact_moments,
    share_data,
)
from kaldi_ext.methods.nrds.starts import moved_like, random_start
from kaldi_ext.options.kaldi import NrdsOptions
from kaldi_ext.runner.progress import tracked
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.training.gmm.frame_rows import read_frames
from kaldi_ext.training.gmm.frame_store import FrameStore
from kaldi_ext.training.gmm.output import TrainedGmms
from kaldi_ext.training.gmm.trees import RefinedStates
from kaldi_ext.types.gmm import concatenate_gmms

log = logging.getLogger("kaldi_ext")


def choose_neighbours(
    space: Workspace, states: RefinedStates, options: NrdsOptions
) -> list[list[int]]:
    """Each pdf's neighbours: itself, and then the pdfs whose frames it may take."""

    def choose() -> list[list[int]]:
        max_size = 1 if options.sharing == "none" else options.max_neighbours
        sets = neighbour_sets(states.sums, options.neighbour_frames, max_size, states.parents)
        log.info("a neighbour set has %.1f pdfs on average", np.mean([len(s) for s in sets]))
        return [pdfs.tolist() for pdfs in sets]

    return space.step("choosing neighbours", choose)


class NrdsUpdate(NamedTuple):
    """The mixtures that NRDS estimated.

    pdfs: the pdf that each mixture of `gmms` is for.
    weights: for each of those, the sharing weights of its means, by neighbour.
    gains: (iterations,), of the held-out objective over W=1, summed over the frames.
    """

    pdfs: list[int]
    gmms: TrainedGmms
    weights: list[list[float]]
    gains: Floats


class _Start(NamedTuple):
    """A mixture, and its counterpart for the features before fMLLR."""

    mixture: Mixture
    unadapted: Mixture


class _Estimate(NamedTuple):
    """The estimate of one pdf from one start. weights: (neighbours,).  gains: by iteration."""

    mixture: Mixture
    unadapted: Mixture
    weights: Floats
    gains: list[float]


@dataclass(frozen=True)
class UpdateJob:
    """A job of the update. Job n of N takes the children of every Nth pdf of the baseline."""

    corpus: Corpus
    frame_files: list[Path]
    parents: Ints
    neighbours: list[list[int]]
    options: NrdsOptions
    num_jobs: int

    def run(self, number: int) -> NrdsUpdate:
        pdfs = []
        mixtures = []
        unadapted = []
        weights = []
        gains = np.zeros(self.options.num_iters)
        own_parents = range(number - 1, self.parents.max() + 1, self.num_jobs)
        is_sat = self.corpus.feature_chain.has_fmllr
        with FrameStore(self.frame_files, len(self.parents)) as store:
            for parent in tracked(own_parents, "families"):
                children = np.flatnonzero(self.parents == parent)
                starts = self._starts(store, parent, children)
                for pdf in children.tolist():
                    estimates = [self._estimate(store, pdf, start, is_sat) for start in starts]
                    pdfs.append(pdf)
                    mixtures.append(union([estimate.mixture for estimate in estimates]))
                    if is_sat:
                        unadapted.append(union([estimate.unadapted for estimate in estimates]))
                    weights.append(estimates[0].weights.tolist())
                    gains += estimates[0].gains
        gmms = TrainedGmms(join_mixtures(mixtures), join_mixtures(unadapted) if is_sat else None)
        return NrdsUpdate(pdfs, gmms, weights, gains)

    def _starts(self, store: FrameStore, parent: int, children: Ints) -> list[_Start]:
        """The baseline's mixture, and then the random starts."""
        source = self.corpus.source
        baseline = _Start(Mixture.of(source.gmm, parent), Mixture.of(source.unadapted_gmm, parent))
        random = np.random.default_rng([self.options.seed, parent])

        def moments_of(mixture: Mixture) -> Floats:
            return exact_moments(mixture, read_frames(store, children, source.gmm.dim))

        starts = [baseline]
        for _ in range(1, self.options.num_starts):
            mixture = random_start(baseline.mixture, moments_of, random)
            starts.append(
                _Start(mixture, moved_like(mixture, baseline.mixture, baseline.unadapted))
            )
        return starts

    def _estimate(self, store: FrameStore, pdf: int, start: _Start, is_sat: bool) -> _Estimate:
        neighbours = np.array(self.neighbours[pdf])
        min_occupancy = self.options.min_gaussian_occupancy

        def accumulate(mixture: Mixture, before_fmllr: bool) -> Floats:
            blocks = read_frames(store, neighbours, self.corpus.source.gmm.dim, before_fmllr)
            return cross_statistics(mixture, blocks, len(neighbours), self.options.folds)

        mixture = start.mixture
        gains = []
        for _ in range(self.options.num_iters):
            stats = accumulate(mixture, before_fmllr=False)
            sharing = choose_sharing(mixture, stats, self.options)
            gains.append(sharing.gains.sum())
            mixture = share_data(mixture, stats, sharing.weights, min_occupancy)
        unadapted = start.unadapted
        if is_sat:
            stats = accumulate(mixture, before_fmllr=True)
            unadapted = share_data(unadapted, stats, sharing.weights, min_occupancy)
        return _Estimate(mixture, unadapted, sharing.weights[Target.MEANS], gains)


def _joined(parts: list[NrdsUpdate]) -> NrdsUpdate:
    final = concatenate_gmms([part.gmms.final for part in parts])
    unadapted = [part.gmms.unadapted for part in parts if part.gmms.unadapted is not None]
    return NrdsUpdate(
        pdfs=[pdf for part in parts for pdf in part.pdfs],
        gmms=TrainedGmms(final, concatenate_gmms(unadapted) if unadapted else None),
        weights=[row for part in parts for row in part.weights],
        gains=np.sum([part.gains for part in parts], axis=0),
    )


def _in_order_of_pdf(shared: NrdsUpdate) -> NrdsUpdate:
    order = np.argsort(shared.pdfs)
    final, unadapted = shared.gmms
    gmms = TrainedGmms(final.select(order), None if unadapted is None else unadapted.select(order))
    return NrdsUpdate(sorted(shared.pdfs), gmms, [shared.weights[i] for i in order], shared.gains)


def share_frames(
    space: Workspace,
    corpus: Corpus,
    frame_files: list[Path],
    parents: Ints,
    neighbours: list[list[int]],
    options: NrdsOptions,
) -> NrdsUpdate:
    """Estimate every pdf from its neighbours' frames, starting from its parent's mixture."""
    num_jobs = min(corpus.num_jobs, corpus.source.gmm.num_pdfs)
    job = UpdateJob(corpus, frame_files, parents, neighbours, options, num_jobs)
    # The jobs' parts are dropped before the model is copied again, to save memory.
    joined = _joined(space.jobs("sharing data", "update", job, num_jobs))
    return _in_order_of_pdf(joined)
