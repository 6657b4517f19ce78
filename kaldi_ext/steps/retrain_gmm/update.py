"""The update of `retrain-gmm`: a GMM for each depth of the refined tree, and their average."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.arrays import Floats, Ints, sum_rows
from kaldi_ext.estimation.gmm import Mixture, join_mixtures, union
from kaldi_ext.estimation.neighbours import neighbour_sets
from kaldi_ext.methods.retraining.depths import MIXTURE_SHARE, ancestors, cut_sizes, mixture_sizes
from kaldi_ext.methods.retraining.mixtures import SharedFrames, shifted_in, train_mixture
from kaldi_ext.options.kaldi import RetrainOptions
from kaldi_ext.runner.progress import tracked
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.training.gmm.frame_rows import FIRST_FEATURE, KEY, WEIGHT
from kaldi_ext.training.gmm.frame_store import FrameStore
from kaldi_ext.training.gmm.output import TrainedGmms
from kaldi_ext.training.gmm.sort_frames import WeightedFrames
from kaldi_ext.training.gmm.trees import RefinedStates
from kaldi_ext.types.gmm import Gmm, Moments, concatenate_gmms

MAX_NEIGHBOURS = 40
MAX_FRAMES_PER_GAUSSIAN = 1000  # a pdf with more is sampled


class Depth(NamedTuple):
    """The refined tree, cut where it had fewer pdfs.

    pdf_of_leaf: (pdfs of the whole tree,).  parents: (pdfs,), in the baseline.
    counts, sizes: (pdfs,), of frames and of Gaussians.
    means: (pdfs, as wide as the stored frames).
    """

    pdf_of_leaf: Ints
    parents: Ints
    counts: Floats
    sizes: Ints
    means: Floats
    neighbours: list[list[int]]


def plan_depths(
    states: RefinedStates, frames: WeightedFrames, baseline: Gmm, options: RetrainOptions
) -> list[Depth]:
    num_depths = options.num_depths or 1
    depths = []
    for size in cut_sizes(baseline.num_pdfs, len(states.parents), num_depths):
        pdf_of_leaf = ancestors(states.origins, size)
        parents = states.parents[:size]
        sums = sum_rows(states.sums, pdf_of_leaf, size)
        neighbours = neighbour_sets(sums, options.neighbour_frames, MAX_NEIGHBOURS, parents)
        max_gaussians = round(MIXTURE_SHARE * baseline.sizes.mean() * size)
        if num_depths == 1 and options.max_gaussians:
            max_gaussians = options.max_gaussians
        weighted = Moments.of(sum_rows(frames.moments, pdf_of_leaf, size))
        depths.append(
            Depth(
                pdf_of_leaf=pdf_of_leaf,
                parents=parents,
                counts=sums[:, 0],
                sizes=mixture_sizes(sums[:, 0], max_gaussians),
                means=weighted.sums / np.maximum(weighted.counts, 1e-10),
                neighbours=[pdfs.tolist() for pdfs in neighbours],
            )
        )
    return depths


@dataclass(frozen=True)
class RetrainJob:
    """A job that trains mixtures. Job n of N takes every Nth pdf of each depth.

    It gives a model for each depth, and after each one its counterpart before fMLLR, if any.
    """

    corpus: Corpus
    frame_files: list[Path]
    mean_weight: float
    depths: list[Depth]
    options: RetrainOptions
    num_jobs: int

    def run(self, number: int) -> list[list[Gmm]]:
        models = []
        with FrameStore(self.frame_files, len(self.depths[0].pdf_of_leaf)) as store:
            for index, depth in enumerate(self.depths):
                order = np.argsort(depth.pdf_of_leaf, kind="stable")
                leaves = np.split(order, np.cumsum(np.bincount(depth.pdf_of_leaf))[:-1])
                pdfs = tracked(range(number - 1, len(depth.sizes), self.num_jobs), "pdfs")
                mixtures = [self._train(store, index, leaves, pdf) for pdf in pdfs]
                models.append([join_mixtures(own) for own in zip(*mixtures, strict=True)])
        return models

    def _train(self, store: FrameStore, index: int, leaves: list[Ints], pdf: int) -> list[Mixture]:
        """Train one pdf's mixture.

        leaves: for each pdf of the depth at `index`, its pdfs in the whole tree.
        """
        depth = self.depths[index]
        source = self.corpus.source
        if not depth.counts[pdf]:
            models = [source.gmm, source.unadapted_gmm] if source.is_sat else [source.gmm]
            return [Mixture.of(model, depth.parents[pdf]).collapsed() for model in models]
        neighbours = depth.neighbours[pdf]
        size = depth.sizes[pdf]
        limits = np.full(len(neighbours), self.options.neighbour_frames / 2)
        limits[0] = MAX_FRAMES_PER_GAUSSIAN * size
        shares = np.maximum(limits, 50) / depth.counts[neighbours]
        gathered = _gather(store, [leaves[neighbour] for neighbour in neighbours], shares)
        gathered.weights[:] /= self.mean_weight
        gathered = shifted_in(gathered, depth.means[neighbours], depth.counts[pdf])
        random = np.random.default_rng([self.options.seed, index, pdf])
        return train_mixture(gathered, source.gmm.dim, size, random)


def _gather(store: FrameStore, leaves: list[Ints], shares: Floats) -> SharedFrames:
    """Each neighbour's share of the frames of its leaves, drawn by their random keys."""
    neighbour_of_leaf = np.repeat(np.arange(len(leaves)), [len(own) for own in leaves])
    neighbours = []
    blocks = []
    for owners, rows in store.read(np.concatenate(leaves)):
        neighbour = neighbour_of_leaf[owners]
        is_taken = rows[:, KEY] < shares[neighbour]
        neighbours.append(neighbour[is_taken])
        blocks.append(rows[is_taken])
    rows = np.concatenate(blocks)
    order = np.lexsort((rows[:, FIRST_FEATURE], rows[:, KEY]))  # as it is with any number of jobs
    rows = rows[order]
    return SharedFrames(np.concatenate(neighbours)[order], rows[:, WEIGHT], rows[:, FIRST_FEATURE:])


def retrain(
    space: Workspace,
    corpus: Corpus,
    frames: WeightedFrames,
    depths: list[Depth],
    options: RetrainOptions,
) -> TrainedGmms:
    """Train the GMMs. Each pdf of the whole tree is the average of its mixtures at all depths."""
    num_jobs = min(corpus.num_jobs, corpus.source.gmm.num_pdfs)
    mean_weight = float(frames.moments[:, 0].sum() / depths[0].counts.sum())
    job = RetrainJob(corpus, frames.files, mean_weight, depths, options, num_jobs)
    parts = space.jobs("training the mixtures", "update", job, num_jobs)

    def averaged(kind: int) -> Gmm:
        by_depth = []
        for index, depth in enumerate(depths):
            joined = concatenate_gmms([part[index][kind] for part in parts])
            pdfs = np.argsort(np.arange(joined.num_pdfs) % num_jobs, kind="stable")
            by_depth.append(joined.select(np.argsort(pdfs)[depth.pdf_of_leaf]))
        leaves = range(by_depth[0].num_pdfs)
        return join_mixtures(union([Mixture.of(gmm, leaf) for gmm in by_depth]) for leaf in leaves)

    return TrainedGmms(averaged(0), averaged(1) if corpus.feature_chain.has_fmllr else None)
