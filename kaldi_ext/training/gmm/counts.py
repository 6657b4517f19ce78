"""One pass over the cached activations: how much each pdf uses each component of the codebook."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaldi_ext.acoustic.inputs.corpus import Corpus, Folds
from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.estimation.weights import add_counts
from kaldi_ext.formats.values import single
from kaldi_ext.hmm.forward_backward import ForwardBackward
from kaldi_ext.lattice.convert import Converter
from kaldi_ext.lattice.phones import phone_windows
from kaldi_ext.runner.cache import Cache
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.training.gmm.activations import read_activations
from kaldi_ext.training.gmm.trees import States
from kaldi_ext.trees.systems import Monophones, monophone_states
from kaldi_ext.types.codebooks import Activations
from kaldi_ext.types.posterior import Posterior
from kaldi_ext.types.system import System
from kaldi_ext.types.tied import LIKELIHOOD_FLOOR, pair_sums
from kaldi_ext.types.transitions import TransitionModel

TRAINING, HELD_OUT = 0, 1  # the first index of statistics that keep the first fold apart


class OccupancyFinder:
    """The occupancy of a new system's pdfs, from an alignment with the old model."""

    def __init__(self, old: TransitionModel, system: System, baum_welch: bool) -> None:
        self._old = old
        self._tree = system.tree
        self._converter = Converter(old, system)
        self._forward_backward = ForwardBackward(system) if baum_welch else None

    def __call__(
        self, alignment: Ints, weights: Floats, active: Activations
    ) -> tuple[Posterior, float | None]:
        """The occupancy, and the log-likelihood of all paths if forward-backward gave it."""

        def score(times: Ints, pdfs: Ints) -> Floats:
            sums = np.maximum(pair_sums(weights, active, times, pdfs), LIKELIHOOD_FLOOR)
            return np.log(sums).sum(axis=1)

        if self._forward_backward:
            windows, phone_of_frame = phone_windows(
                alignment, self._old, self._tree.context_width, self._tree.central_position
            )
            occupancy, total = self._forward_backward(windows, phone_of_frame, score)
            if np.isfinite(total):
                return occupancy, total + float(active.offset.sum(dtype=float))
        return Posterior.from_alignment(self._converter.pdfs(alignment)), None


class TrainingSet(NamedTuple):
    """What rows of weights are trained on.

    streams: (streams + 1,), as the codebook has them.
    priors: (components,), by which the cached activations are still to be divided, if any.
    """

    corpus: Corpus
    states: States
    activations: Cache
    streams: Ints
    priors: Floats | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of pdfs and of components."""
        return self.states.system.tree.num_pdfs, int(self.streams[-1])

    def monophones(self) -> Monophones:
        return monophone_states(self.states.system.transitions, self.corpus.base_phones)


class Counts(NamedTuple):
    """The expected counts of each pdf and component.

    by_fold: (2, pdfs, components), of the TRAINING folds and of the HELD_OUT one.
    occupancies: (pdfs,), the frames of each pdf in both.
    log_likelihood: per frame.
    """

    by_fold: Floats
    occupancies: Floats
    log_likelihood: float


class SparseCounts(NamedTuple):
    """One job's counts: their indices in the flat array, and their values."""

    indices: Ints
    values: Floats
    log_likelihood: float
    num_frames: int


@dataclass(frozen=True)
class CountJob:
    corpus: Corpus
    system: System
    activations: Cache
    shape: tuple[int, int]
    weights: Floats | None
    baum_welch: bool
    folds: Folds
    left_out: Folds | None

    def run(self, number: int) -> SparseCounts:
        align = OccupancyFinder(self.corpus.source.transitions, self.system, self.baum_welch)
        weights = np.ones(self.shape, np.float32) if self.weights is None else self.weights
        fold_of = self.corpus.folds(*self.folds)
        left_out_fold_of = self.corpus.folds(*self.left_out) if self.left_out else {}
        counts = np.zeros((2, *self.shape))
        log_likelihood = 0.0
        num_frames = 0
        for key, active, alignment in read_activations(self.activations, number):
            if left_out_fold_of.get(key) == 0:
                continue
            occupancy, of_all_paths = align(alignment, weights, active)
            part = HELD_OUT if fold_of[key] == 0 else TRAINING
            of_alignment = add_counts(weights, active, occupancy, counts[part])
            log_likelihood += of_alignment if of_all_paths is None else of_all_paths
            num_frames += len(alignment)
        indices = np.flatnonzero(counts)
        return SparseCounts(indices, counts.ravel()[indices], log_likelihood, num_frames)


def count(
    space: Workspace,
    name: str,
    speech: TrainingSet,
    folds: Folds,
    weights: Floats | None = None,
    baum_welch: bool = False,
    left_out: Folds | None = None,
) -> Counts:
    """Run the jobs `name` with (pdfs, components) `weights`, or else from a flat start.

    The first of the `folds` is counted apart, and the first of the `left_out` not at all.
    """
    if speech.priors is not None:
        undivided = np.ones(speech.shape) if weights is None else weights
        weights = single(undivided / speech.priors)
    corpus = speech.corpus
    job = CountJob(
        corpus,
        speech.states.system,
        speech.activations,
        speech.shape,
        weights,
        baum_welch,
        folds,
        left_out,
    )
    counts = np.zeros((2, *speech.shape))
    log_likelihood = 0.0
    num_frames = 0
    for part in space.launch(name, job, corpus.num_jobs):
        counts.ravel()[part.indices] += part.values
        log_likelihood += part.log_likelihood
        num_frames += part.num_frames
    num_streams = len(speech.streams) - 1
    return Counts(counts, counts.sum(axis=(0, 2)) / num_streams, log_likelihood / num_frames)
