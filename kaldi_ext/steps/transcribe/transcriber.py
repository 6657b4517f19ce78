"""Transcribing in threads. Each batch's words are kept, so that a killed run loses little."""

import hashlib
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import mkdtemp
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from kaldi_ext.corpora.entries import Entry
from kaldi_ext.corpora.loading import Recording, read_entries
from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.corpora.transcript import TimedSpeech, TimedWord
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.recognition.recogniser import Recogniser, SpeechPiece, batches_of
from kaldi_ext.runner.disk import remove
from kaldi_ext.runner.progress import progress
from kaldi_ext.runner.threads import thread_pool
from kaldi_ext.runner.values import read_value, write_value
from kaldi_ext.steps.transcribe.speakers import speaker_to_adapt_to
from kaldi_ext.steps.transcribe.tasks import TranscriptTask

_BATCHES_AHEAD = 8  # for each thread: no thread should wait while the next recording is decoded


class TaskPart(NamedTuple):
    """Every `parts`-th batch of a group of tasks, from the batch `part` on."""

    tasks: list[TranscriptTask]
    part: int = 0
    parts: int = 1

    @property
    def seconds(self) -> float:
        return sum(task.wanted_seconds for task in self.tasks) / self.parts


class RecognisedPiece(NamedTuple):
    """A piece's words and any phones, with times in the recording. entry: its index in the task."""

    entry: int
    end: float
    words: list[TimedWord]
    phones: Sequence[TimedWord] = ()


class RecognisedPart(NamedTuple):
    pieces: list[RecognisedPiece]
    left_out: list[LeftOut]


class _Piece(NamedTuple):
    number: int  # of the entry
    entry: Entry
    speech: SpeechPiece
    task: TranscriptTask

    @property
    def speaker(self) -> str:
        return speaker_to_adapt_to(self.task, self.entry)

    @property
    def key(self) -> str:
        clip = self.speech.clip
        facts = self.task.audio_digest, self.entry.audio, self.entry.text, clip.first, clip.end
        return ascii(facts)

    def recognised(self, heard: TimedSpeech) -> RecognisedPiece:
        start = self.entry.audio.start
        end = start + self.speech.delay + self.speech.clip.seconds
        return RecognisedPiece(self.number, end, *heard.delayed(start))


class _Underway(NamedTuple):
    """A group of recordings that the threads are working on.

    folder: that of its decoded audio.  left_out: by the name of each task.
    """

    folder: Path
    batches: list[list[_Piece]]
    words: list[Future[list[TimedSpeech]]]
    left_out: dict[str, list[LeftOut]]

    def results(self) -> list[RecognisedPart]:
        parts = {name: RecognisedPart([], left_out) for name, left_out in self.left_out.items()}
        for batch, future in zip(self.batches, self.words, strict=True):
            for piece, heard in zip(batch, future.result(), strict=True):
                parts[piece.task.name].pieces.append(piece.recognised(heard))
        remove(self.folder)
        return list(parts.values())


def _decode(
    task: TranscriptTask, recogniser: Recogniser, folder: Path
) -> tuple[list[_Piece], list[LeftOut]]:
    # With an empty text, silence is heard like any speech.
    entries = [entry._replace(text=entry.text or "") for entry in task.entries]
    items = list(read_entries(entries, folder))
    left_out = [item for item in items if isinstance(item, LeftOut)]
    speech = {number: item for number, item in enumerate(items) if isinstance(item, Recording)}
    pieces = [
        _Piece(number, entries[number], piece, task)
        for number, own in zip(speech, recogniser.pieces([*speech.values()]), strict=True)
        for piece in own
    ]
    return pieces, left_out


@dataclass(frozen=True)
class Transcriber:
    """Decodes the audio of tasks and passes its pieces to a recogniser.

    title: of the progress bar.  kept, scratch: the folders for pieces' words and for decoded audio.
    batch_seconds: the length to which short pieces are gathered, for one call of the recogniser.
    adaptations: by speaker, for a recogniser that adapts.
    """

    title: str
    kept: Path
    scratch: Path
    batch_seconds: float = 0.0
    adaptations: Mapping[str, Any] = field(default_factory=dict)

    def groups(self, tasks: Sequence[TranscriptTask]) -> list[TaskPart]:
        """The tasks in groups that share batches. They are the same for any threads or jobs."""
        groups = batches_of(tasks, lambda task: task.wanted_seconds, self.batch_seconds)
        return [TaskPart(group) for group in groups]

    def _batches(
        self, share: TaskPart, recogniser: Recogniser, folder: Path
    ) -> tuple[list[list[_Piece]], dict[str, list[LeftOut]]]:
        """The share's batches, decoded into `folder`, and what each task leaves out."""
        pieces = []
        left_out = {}
        for task in share.tasks:
            own, unread = _decode(task, recogniser, Path(mkdtemp(dir=folder)))
            pieces += own
            left_out[task.name] = [] if share.part else unread
        batches = batches_of(pieces, lambda piece: piece.speech.clip.seconds, self.batch_seconds)
        return batches[share.part :: share.parts], left_out

    def _words(self, recogniser: Recogniser, batch: list[_Piece]) -> list[TimedSpeech]:
        key = hashlib.sha256("".join(piece.key for piece in batch).encode()).hexdigest()
        with suppress(FileNotFoundError, KaldiExtError):  # a power cut may have emptied it
            return read_value(self.kept / key)
        words = recogniser.words_and_phones(
            [x.speech._replace(adaptation=self.adaptations.get(x.speaker)) for x in batch]
        )
        write_value(self.kept / key, words)
        return words

    def run(
        self, recogniser: Recogniser, shares: Sequence[TaskPart], threads: int
    ) -> Iterator[RecognisedPart]:
        """Each task's result, in order, as soon as it is done. Few lie decoded at a time."""
        with (
            threadpool_limits(1, "blas"),
            thread_pool(threads) as pool,
            progress(self.title, sum(share.seconds for share in shares)) as advance,
        ):

            def recognise(batch: list[_Piece]) -> list[TimedSpeech]:
                words = self._words(recogniser, batch)
                advance(sum(piece.speech.clip.seconds for piece in batch))
                return words

            underway: deque[_Underway] = deque()
            for share in shares:
                folder = Path(mkdtemp(dir=self.scratch))
                batches, left_out = self._batches(share, recogniser, folder)
                futures = [pool.submit(recognise, batch) for batch in batches]
                underway.append(_Underway(folder, batches, futures, left_out))
                while underway and _is_due(underway, threads):
                    yield from underway.popleft().results()
            for rest in underway:
                yield from rest.results()


def _is_due(underway: deque[_Underway], threads: int) -> bool:
    """Whether the first group is done, or the threads have enough to do meanwhile."""
    first, *others = underway
    batches_behind = sum(len(other.batches) for other in others)
    return batches_behind >= _BATCHES_AHEAD * threads or all(map(Future.done, first.words))
