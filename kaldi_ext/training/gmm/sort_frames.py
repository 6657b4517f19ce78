"""The pass over the corpus that leaves its frames on disk in order of pdf."""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_ext.acoustic.inputs.corpus import AlignedUtterance, Corpus, Folds, fold_of
from kaldi_ext.arrays import Floats, Ints, add_rows, sum_arrays, sum_rows
from kaldi_ext.corpora.tally import Tallied, Tally
from kaldi_ext.errors import concerning
from kaldi_ext.formats.text import to_bytes
from kaldi_ext.methods.retraining.mixtures import duration_weights
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.training.gmm.alignments import converted_labels
from kaldi_ext.training.gmm.frame_rows import FIRST_FEATURE, frame_rows
from kaldi_ext.training.gmm.frame_store import write_frames
from kaldi_ext.training.gmm.trees import RefinedStates
from kaldi_ext.types.gmm import powers
from kaldi_ext.types.system import System

_TITLE = "sorting the frames by pdf"


def _features(corpus: Corpus, utterance: AlignedUtterance) -> list[Floats]:
    unadapted = [utterance.unadapted] if corpus.feature_chain.has_fmllr else []
    return [utterance.frames, *unadapted]


def _write_sorted(
    path: Path, corpus: Corpus, system: System, folds: Folds, utterances: Iterable[AlignedUtterance]
) -> None:
    """Write the frames by pdf. The utterances' labels are in the transition-ids of `system`."""
    speaker_folds = corpus.folds(folds.number, "speaker")
    group_of = corpus.groups("utterance")

    def pieces() -> Iterator[tuple[Ints, Floats]]:
        for utterance in utterances:
            if folds.by == "speaker":
                fold = speaker_folds[utterance.key]
            else:
                fold = fold_of(group_of[utterance.key], folds.number)
            pdfs = system.transitions.ids.pdf[utterance.labels.labels]
            yield pdfs, frame_rows(fold, utterance.labels, *_features(corpus, utterance))

    write_frames(path, system.tree.num_pdfs, folds.number, pieces())


def _fitting_the_model(
    corpus: Corpus, utterances: Iterable[AlignedUtterance]
) -> Iterator[AlignedUtterance]:
    for utterance in utterances:
        with concerning(f"{corpus.data} with {corpus.ali_dir / 'final.mdl'}"):
            corpus.source.gmm.check_frames(utterance.frames)
            corpus.source.gmm.check_frames(utterance.unadapted)
        yield utterance


def _converted(
    corpus: Corpus, job: int, system: System, model_dir: Path
) -> Iterator[AlignedUtterance]:
    """One job's utterances, aligned in `system`. On the way, the alignments go to `model_dir`."""
    labels = converted_labels(corpus, job, system, model_dir)
    return _fitting_the_model(corpus, corpus.with_features(labels, job, Tally()))


@dataclass(frozen=True)
class SortAlignedJob:
    """A job that sorts frames by pdf, and writes the converted alignments to `model_dir`."""

    corpus: Corpus
    system: System
    folds: Folds
    frame_files: list[Path]
    model_dir: Path

    def run(self, number: int) -> None:
        corpus = self.corpus
        utterances = _converted(corpus, number, self.system, self.model_dir)
        _write_sorted(self.frame_files[number - 1], corpus, self.system, self.folds, utterances)


@dataclass(frozen=True)
class SortWeightedJob:
    """A job that sorts weighted frames as `SortAlignedJob` does, and gives each pdf's moments."""

    corpus: Corpus
    system: System
    duration_power: float
    frame_files: list[Path]
    model_dir: Path

    def run(self, number: int) -> Floats:
        corpus = self.corpus
        num_pdfs = self.system.tree.num_pdfs
        width = corpus.source.gmm.dim * (2 if corpus.feature_chain.has_fmllr else 1)
        moments = np.zeros((num_pdfs, 1 + 2 * width))

        def pieces() -> Iterator[tuple[Ints, Floats]]:
            for utterance in _converted(corpus, number, self.system, self.model_dir):
                pdfs = self.system.transitions.ids.pdf[utterance.alignment]
                weights = duration_weights(pdfs, self.duration_power)
                random = np.random.default_rng(zlib.crc32(to_bytes(utterance.key)))
                keys = random.random(len(pdfs), np.float32)
                weighted = replace(utterance.labels, weights=weights)
                rows = frame_rows(keys, weighted, *_features(corpus, utterance))
                add_rows(powers(rows[:, FIRST_FEATURE:]) * weights[:, None], pdfs, moments)
                yield pdfs, rows

        write_frames(self.frame_files[number - 1], num_pdfs, 1, pieces())
        return moments


@dataclass(frozen=True)
class SortOccupanciesJob:
    """A job that sorts frames by --occupancies, and gives the (pdfs, 1 + 2 dim) moments."""

    corpus: Corpus
    folds: Folds
    frame_files: list[Path]

    def run(self, number: int) -> Tallied[Floats]:
        corpus = self.corpus
        system = corpus.source.system
        sums = np.zeros((system.tree.num_pdfs, 1 + 2 * corpus.source.gmm.dim))
        tally = Tally()

        def counted() -> Iterator[AlignedUtterance]:
            for utterance in _fitting_the_model(corpus, corpus.utterances(number, tally)):
                labels = utterance.labels
                weighted = powers(utterance.frames)[labels.times] * labels.weights[:, None]
                sums[:] += sum_rows(weighted, system.transitions.ids.pdf[labels.labels], len(sums))
                yield utterance

        _write_sorted(self.frame_files[number - 1], corpus, system, self.folds, counted())
        return Tallied(sums, tally)


def _frame_files(space: Workspace, corpus: Corpus) -> list[Path]:
    return [space.work / f"frames.{job}" for job in range(1, corpus.num_jobs + 1)]


def sort_aligned_frames(
    space: Workspace, corpus: Corpus, system: System, folds: Folds
) -> list[Path]:
    """The files of a FrameStore over the pdfs of `system`. The new alignments are written too."""
    frame_files = _frame_files(space, corpus)
    job = SortAlignedJob(corpus, system, folds, frame_files, space.out)
    space.jobs(_TITLE, "sort_frames", job, corpus.num_jobs)
    return frame_files


class WeightedFrames(NamedTuple):
    """The files of a FrameStore, with the (pdfs, 1 + 2 width) moments of its frames."""

    files: list[Path]
    moments: Floats


def sort_weighted_frames(
    space: Workspace, corpus: Corpus, system: System, duration_power: float
) -> WeightedFrames:
    """Sort the frames, with less weight in a long stay in a pdf, and write the alignments."""
    frame_files = _frame_files(space, corpus)
    job = SortWeightedJob(corpus, system, duration_power, frame_files, space.out)
    moments = space.step(
        _TITLE, lambda: sum_arrays(space.launch("sort_frames", job, corpus.num_jobs))
    )
    return WeightedFrames(frame_files, moments)


def sort_soft_frames(
    space: Workspace, corpus: Corpus, folds: Folds
) -> tuple[list[Path], RefinedStates]:
    """The files of a FrameStore for --occupancies, and the baseline's states with their sums."""
    frame_files = _frame_files(space, corpus)
    job = SortOccupanciesJob(corpus, folds, frame_files)
    parts = space.jobs(_TITLE, "sort_frames", job, corpus.num_jobs)
    corpus.conclude(part.tally for part in parts)
    sums = sum_arrays(part.result for part in parts)
    pdfs = np.arange(len(sums))
    states = RefinedStates(system=corpus.source.system, parents=pdfs, origins=pdfs, sums=sums)
    return frame_files, states
