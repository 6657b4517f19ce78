"""Giving the recordings that have no text a teacher's labels."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from kaldi_ext.corpora.audio.clips import Clip
from kaldi_ext.corpora.entries import Entry
from kaldi_ext.corpora.sources import JointSource
from kaldi_ext.corpora.speech import Item, Recording
from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.corpora.writers.labels import LABELS, write_labels
from kaldi_ext.directories.chain.privacy import report_dir
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.recognition.labels import Label
from kaldi_ext.recognition.opening import find_recogniser
from kaldi_ext.recognition.pauses import cut_at_pauses
from kaldi_ext.recognition.recogniser import RecogniserSpec
from kaldi_ext.runner.resources import thread_count
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.scoring.characters import split_characters
from kaldi_ext.scoring.wer import WordErrors, sentence_errors
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.training.labelling.jobs import guess_language, label_in_jobs
from kaldi_ext.training.labelling.store import LabelStore, key_of

log = logging.getLogger("kaldi_ext")
NOTHING_HEARD = "no speech that the teacher can hear"
_PIECE_SECONDS = 120.0
_MARGIN_SECONDS = 0.5  # of pause that a label keeps at each end
_SAMPLE_SECONDS = 100.0
_LEAST_KNOWN_SHARE = 0.5
_FEWEST_TELLING_WORDS = 10
_MOST_CHARACTER_ERRORS = 50.0  # percent


def is_untranscribed(item: Item) -> bool:
    return isinstance(item, Recording) and not item.text.strip() and not item.teacher


def save_labels(items: Sequence[Item], space: Workspace) -> list[str]:
    """Write a teacher's new labels beside the report. Returns a line that says so."""
    labels = [item for item in items if isinstance(item, Recording) and item.confidences]
    if not labels:
        return []
    write_labels(space.report, labels)
    table = report_dir(space.directory) / LABELS
    return [
        f"{len(labels)} labels by {labels[0].teacher} are in {table}, the least"
        " certain first. Correct them there, and give that file as the speech."
    ]


def _stretches(recording: Recording, labels: Sequence[Label], teacher: str) -> Iterator[Recording]:
    middles = [(left.end + right.start) / 2 for left, right in pairwise(labels)]
    bounds = pairwise([0.0, *middles, recording.clip.seconds])
    for label, (earliest, latest) in zip(labels, bounds, strict=True):
        start = round(max(label.start - _MARGIN_SECONDS, earliest), 3)
        end = round(min(label.end + _MARGIN_SECONDS, latest), 3)
        span = recording.span
        clip = recording.clip.part(start, end)
        yield Recording(
            recording.name if len(labels) == 1 else f"{recording.name} at {start:.2f} s",
            recording.speaker,
            clip,
            " ".join(label.words),
            span=span and span._replace(start=span.start + start, end=span.start + end),
            teacher=teacher,
            confidences=tuple(label.confidences),
            origin=recording.origin.of_piece(recording.clip, clip),
        )


class Labeller:
    """Runs a teacher on untranscribed speech. num_jobs: by default the cores, or 1 on a GPU."""

    def __init__(self, teacher: RecogniserSpec, store: LabelStore, num_jobs: int | None) -> None:
        self._teacher = teacher
        self._store = store
        self._num_jobs = num_jobs or (1 if teacher.has_gpu() else thread_count())

    def _settle_language(self, clips: Sequence[Clip], space: Workspace) -> None:
        """Guess a language that nobody has named: once, for all jobs and all their batches."""
        if not (clips and self._teacher.must_guess_language):
            return
        if language := guess_language(self._teacher, clips, space):
            log.info(
                "%s hears the language %s: if not, give --language", self._teacher.name, language
            )
            self._teacher = replace(self._teacher, language=language)
            self._store = self._store.in_language(language)

    def _labels(self, clips: Sequence[Clip], space: Workspace) -> list[list[Label]]:
        keys = list(map(key_of, clips))
        new = {k: clip for k, clip in zip(keys, clips, strict=True) if self._store.read(k) is None}
        if new:
            minutes = sum(clip.seconds for clip in new.values()) / 60
            log.info("labelling %.1f minutes with %s", minutes, self._teacher.name)
            label_in_jobs(self._teacher, self._store, new, self._num_jobs, space)
        labels = [own for key in keys if (own := self._store.read(key)) is not None]
        if len(labels) < len(keys):
            raise KaldiExtError(f"{self._store.folder} lacks labels: jobs must share this cache")
        self._store.trim()
        return labels

    def _sample_texts(self, clips: Sequence[Clip], space: Workspace) -> dict[Clip, str]:
        """What the teacher hears in an even sample of the clips."""
        self._settle_language(clips, space)
        step = math.ceil(sum(clip.seconds for clip in clips) / _SAMPLE_SECONDS)
        sample = clips[::step]
        return {
            clip: " ".join(word for label in labels for word in label.words)
            for clip, labels in zip(sample, self._labels(sample, space), strict=True)
        }

    def check_letters(
        self, transcribed: Sequence[Recording], normaliser: Normaliser, space: Workspace
    ) -> None:
        """Fail unless the teacher writes most letters of a sample as its transcripts do."""
        typed = {recording.clip: recording.text for recording in transcribed}
        errors = WordErrors()
        for clip, heard in self._sample_texts(list(typed), space).items():
            reference, hypothesis = map(normaliser.words, (typed[clip], heard))
            errors += sentence_errors(split_characters(reference), split_characters(hypothesis))
        if errors.rate > _MOST_CHARACTER_ERRORS:
            raise KaldiExtError(
                f"--teacher {self._teacher.name} has {errors.rate:.0f}% character errors on a"
                " sample of the transcribed speech: give a teacher of this language and spelling"
            )

    def check_language(
        self, items: Sequence[Item], normaliser: Normaliser, space: Workspace
    ) -> None:
        """Fail unless the model knows most of the words that the teacher gives for a sample."""
        pieces = [piece for own in _pieces(items).values() for piece in own]
        if not pieces:
            return
        texts = self._sample_texts(pieces, space).values()
        words = [word for text in texts for word in normaliser.words(text)]
        oov_words = normaliser.oov_words(words)
        if self._teacher.orthography() and normaliser.orthography:  # both can spell new words
            alphabet = set("".join(normaliser.vocabulary))
            oov_words = [word for word in oov_words if not alphabet.issuperset(word)]
        num_known = len(words) - len(oov_words)
        if len(words) >= _FEWEST_TELLING_WORDS and num_known < _LEAST_KNOWN_SHARE * len(words):
            examples = ", ".join(list(dict.fromkeys(oov_words))[:5])
            raise KaldiExtError(
                f"--teacher {self._teacher.name} does not fit the model, which lacks"
                f" {len(oov_words)} of its first {len(words)} words, such as {examples}: give a"
                " teacher of the model's language, or --language"
            )

    def label(self, items: Sequence[Item], space: Workspace) -> list[Item]:
        """The items, with labelled utterances last, in place of the recordings without text."""
        pieces = _pieces(items)
        clips = [piece for own in pieces.values() for piece in own]
        self._settle_language(clips, space)
        labels = iter(self._labels(clips, space))
        labelled = [item for item in items if not is_untranscribed(item)]
        for recording, own_pieces in pieces.items():
            own = [
                label.delayed((piece.first - recording.clip.first) / piece.rate)
                for piece in own_pieces
                for label in next(labels)
            ]
            if own:
                labelled += _stretches(recording, own, self._teacher.name)
            else:
                labelled.append(LeftOut(recording.name, NOTHING_HEARD))
        return labelled


def open_labeller(
    teacher: str, source: JointSource, language: str, scratch: Path, num_jobs: int | None
) -> Labeller | None:
    """The labeller for --teacher, if that is given and any recording lacks its text."""
    if not teacher:
        return None
    if not any(isinstance(entry, Entry) and entry.is_untranscribed for entry in source.entries()):
        log.warning("--teacher has no effect: every recording has its text")
        return None
    with concerning("--teacher"):
        spec = find_recogniser(teacher, scratch, language)
    return Labeller(spec, LabelStore.of(spec.digest()), num_jobs)


def _pieces(items: Sequence[Item]) -> dict[Recording, list[Clip]]:
    """The pieces of each recording that has no text."""
    recordings = (item for item in items if isinstance(item, Recording) and is_untranscribed(item))
    return {item: cut_at_pauses(item.clip, _PIECE_SECONDS) for item in recordings}
