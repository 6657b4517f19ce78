"""Training speech: a data directory with its alignments, streamed job by job."""

import logging
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_ext.acoustic.inputs.feature_chain import FeatureChain
from kaldi_ext.acoustic.inputs.features import Features
from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.corpora.augmented import read_originals, with_copies_together
from kaldi_ext.corpora.tally import Tally
from kaldi_ext.directories.files import check_same_phones, numbered_files, require_kaldi_files
from kaldi_ext.directories.kaldi.lang_dir import base_phones
from kaldi_ext.directories.kaldi.lineage import find_questions
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.errors import KaldiExtError, concerning, require
from kaldi_ext.formats.streams import Name
from kaldi_ext.formats.tables import ALIGNMENT, POSTERIOR, read_table
from kaldi_ext.formats.text import read_map, to_bytes
from kaldi_ext.lattice.phones import phone_starts
from kaldi_ext.runner.progress import tracked
from kaldi_ext.types.lattice import Lattice
from kaldi_ext.types.posterior import Posterior
from kaldi_ext.types.transitions import TransitionModel

log = logging.getLogger("kaldi_ext")


class AlignedUtterance(NamedTuple):
    """An utterance's features with its alignment or its posteriors.

    frames, unadapted: (aligned frames, dim), after and before fMLLR.
    labels: over transition-ids.
    full_rate: (feature frames, dim), which is more than `frames` where the labels are subsampled.
    """

    key: str
    speaker: str
    frames: Floats
    unadapted: Floats
    labels: Posterior
    full_rate: Floats

    @property
    def alignment(self) -> Ints:
        """The utterance's alignment, where its labels are not soft."""
        return self.labels.labels


class Folds(NamedTuple):
    """A division of utterances into folds.

    by: what stays in one fold, `speaker` or `utterance`.
    """

    number: int
    by: str


def fold_of(name: str, num_folds: int) -> int:
    """The fold of a name. It depends on nothing else, so not on how jobs are split."""
    return (zlib.crc32(to_bytes(name)) * 0x9E3779B1 >> 24) % num_folds


def in_random_order(names: Iterable[str]) -> list[str]:
    """Shuffle names into an order that depends on the names alone, as folds do."""
    return sorted(names, key=lambda name: (fold_of(name, 1 << 31), name))


def deal_folds(group_of: Mapping[str, str], count: int) -> dict[str, int]:
    """The fold of each key. Groups are dealt in turn, and each stays together."""
    order = in_random_order(set(group_of.values()))
    fold = {name: place % count for place, name in enumerate(order)}
    return {key: fold[name] for key, name in group_of.items()}


def read_labels(
    rspecifier: Name, transitions: TransitionModel, soft: bool
) -> Iterator[tuple[str, Posterior]]:
    """Read alignments, or Posteriors if `soft`, and check them against the model."""
    if not soft:
        for key, alignment in read_table(rspecifier, ALIGNMENT):
            with concerning(f"{rspecifier}: key {key}"):
                phone_starts(Lattice.linear(alignment), transitions)
            yield key, Posterior.from_alignment(alignment)
        return
    for key, posterior in read_table(rspecifier, POSTERIOR):
        with concerning(f"{rspecifier}: key {key}"):
            transitions.check_range(posterior.labels)
            if not (np.isfinite(posterior.weights) & (posterior.weights >= 0)).all():
                raise KaldiExtError("has a negative, infinite or NaN weight")
        yield key, posterior


@dataclass(frozen=True)
class Corpus:
    """Training speech with its labels, divided into jobs.

    Job N has the utterances of `ali.N.gz`, or of `occupancies` with N in place of JOB.

    fitted_chain, realigned_dir: what a stage has made in place of the feature chain and the
    alignments of `ali_dir`.
    """

    data: Path
    lang: Path
    ali_dir: Path
    occupancies: str = ""
    fitted_chain: FeatureChain | None = None
    realigned_dir: Path | None = None

    @cached_property
    def source(self) -> ModelDir:
        return ModelDir(self.ali_dir)

    @cached_property
    def feature_chain(self) -> FeatureChain:
        """The alignments' feature chain, with the training speakers' fMLLR if it has any."""
        if self.fitted_chain:
            return self.fitted_chain
        return FeatureChain.read(self.ali_dir).with_transforms(self.source.training_transforms)

    def alignment_file(self, job: int) -> Path:
        return (self.realigned_dir or self.ali_dir) / f"ali.{job}.gz"

    @cached_property
    def num_jobs(self) -> int:
        if self.occupancies and "JOB" not in self.occupancies:
            return 1
        return len(numbered_files(self.ali_dir, "final.mdl" if self.occupancies else "ali.{}.gz"))

    @cached_property
    def speakers(self) -> dict[str, str]:
        return read_map(self.data / "utt2spk")

    @cached_property
    def originals(self) -> dict[str, str]:
        return read_originals(self.data)

    def groups(self, by: str) -> dict[str, str]:
        """What each utterance is held out with: its augmented copies, and perhaps its speaker."""
        group_of = self.speakers if by == "speaker" else {key: key for key in self.speakers}
        return with_copies_together(group_of, self.originals)

    @cached_property
    def base_phones(self) -> list[list[int]]:
        """All phones, with the variants of each together."""
        return base_phones(self.lang, self.source.transitions.topology)

    def folds(self, count: int, by: str) -> dict[str, int]:
        """The fold of each utterance. If there are too few speakers, utterances are dealt."""
        group_of = self.groups(by)
        if len(set(group_of.values())) < count:
            group_of = self.groups("utterance")
        return deal_folds(group_of, count)

    @property
    def inputs(self) -> list[Path]:
        """What a stage that trains on this corpus reads."""
        questions = find_questions(self.ali_dir)
        return [self.data, self.lang, self.ali_dir, *([questions] if questions else [])]

    def check(self, reads_features: bool = True) -> None:
        """Validate the inputs, so that a bad one fails before any job starts."""
        require(self.data, self.data / "utt2spk")
        require_kaldi_files(self.lang, "phones.txt")
        check_same_phones(self.lang, self.ali_dir)
        _ = self.source.system, self.num_jobs
        if reads_features:
            self.feature_chain.source.check()
        if self.source.is_sat:
            numbered_files(self.ali_dir, "trans.{}")
        elif reads_features and self.source.sat_origin:
            log.warning("%s", self.lost_fmllr_note())

    def lost_fmllr_note(self) -> str:
        return (
            f"{self.ali_dir} has the tree of the SAT system {self.source.sat_origin} but no"
            " trans.N, so new models do without fMLLR: align with steps/align_fmllr.sh to keep it."
        )

    def labels(self, job: int, total: int = 0) -> Iterator[tuple[str, Posterior]]:
        """One job's labels. `total` is their number, for the progress report of a slow pass."""
        table = self.occupancies.replace("JOB", str(job)) or self.alignment_file(job)
        labels = read_labels(table, self.source.transitions, soft=bool(self.occupancies))
        return tracked(labels, total=total)

    def utterances(self, job: int, tally: Tally) -> Iterator[AlignedUtterance]:
        return self.with_features(self.labels(job), job, tally)

    def with_features(
        self, labelled: Iterable[tuple[str, Posterior]], job: int, tally: Tally
    ) -> Iterator[AlignedUtterance]:
        """Join labels with their features. What cannot be joined is counted and skipped."""
        source = self.source
        features = Features(self.data, self.feature_chain, job=job)
        for key, labels in labelled:
            unadapted = features.get_unadapted(key)
            if unadapted is None:
                tally.skip_missing(key, "features")
                continue
            full_rate = features.adapt(key, unadapted)
            frames = source.to_model_rate(full_rate, len(labels))
            unadapted = source.to_model_rate(unadapted, len(labels))
            if tally.lengths_agree(key, len(frames), len(labels), "labels"):
                yield AlignedUtterance(
                    key, features.speaker(key), frames, unadapted, labels, full_rate
                )

    def transition_counts(self) -> Floats:
        """The count of each transition-id in the labels, as (transition-ids + 1,)."""
        counts = np.zeros(len(self.source.transitions.log_probs))
        for job in range(1, self.num_jobs + 1):
            for _, labels in self.labels(job):
                counts += np.bincount(labels.labels, labels.weights, len(counts))
        return counts

    def pdf_counts(self, transitions: TransitionModel | None = None) -> Floats:
        """The (pdfs,) counts in the labels. `transitions` may give their ids other pdfs."""
        transitions = transitions or self.source.transitions
        counts = self.transition_counts()
        return np.bincount(transitions.ids.pdf[1:], counts[1:], transitions.num_pdfs)

    def conclude(self, tallies: Iterable[Tally]) -> None:
        """Report on a pass, from the tallies of its jobs."""
        tally = Tally.total(tallies)
        tally.conclude(f"{self.data} with {self.ali_dir}")
        skipped = sum(item.name in self.speakers for item in tally.left_out)
        unused = len(self.speakers) - tally.done - skipped
        if unused > 0:
            log.warning("%d utterances of %s have no alignment", unused, self.data)
