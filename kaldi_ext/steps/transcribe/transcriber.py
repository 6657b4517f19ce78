"""Transcribing in threads. Each piece's words are kept, so that a killed run loses little."""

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
from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.recognition.recogniser import Recogniser, SpeechPiece
from kaldi_ext.runner.disk import remove
from kaldi_ext.runner.progress import progress
from kaldi_ext.runner.threads import thread_pool
from kaldi_ext.runner.values import read_value, write_value
from kaldi_ext.steps.transcribe.speakers import speaker_to_adapt_to
from kaldi_ext.steps.transcribe.tasks import TranscriptTask

_PIECES_AHEAD = 8  # for each thread: no thread should wait while the next recording is decoded


class TaskPart(NamedTuple):
    """Every `parts`-th piece of a task, from the piece `part` on."""

    task: TranscriptTask
    part: int = 0
    parts: int = 1

    @property
    def seconds(self) -> float:
        return self.task.wanted_seconds / self.parts


class RecognisedPiece(NamedTuple):
    """A piece's words, with times in the recording. entry: its index in the task."""

    entry: int
    end: float
    words: list[TimedWord]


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
        return hashlib.sha256(ascii(facts).encode()).hexdigest()


class _Underway(NamedTuple):
    """A recording that the threads are working on. folder: that of its decoded audio."""

    folder: Path
    pieces: list[Future[RecognisedPiece]]
    left_out: list[LeftOut]

    def result(self) -> RecognisedPart:
        pieces = [piece.result() for piece in self.pieces]
        remove(self.folder)
        return RecognisedPart(pieces, self.left_out)


def _decode(
    share: TaskPart, recogniser: Recogniser, folder: Path
) -> tuple[list[_Piece], list[LeftOut]]:
    # With an empty text, silence is heard like any speech.
    entries = [entry._replace(text=entry.text or "") for entry in share.task.entries]
    items = list(read_entries(entries, folder))
    left_out = [item for item in items if isinstance(item, LeftOut)]
    speech = {number: item for number, item in enumerate(items) if isinstance(item, Recording)}
    pieces = [
        _Piece(number, entries[number], piece, share.task)
        for number, own in zip(speech, recogniser.pieces([*speech.values()]), strict=True)
        for piece in own
    ]
    return pieces[share.part :: share.parts], [] if share.part else left_out


@dataclass(frozen=True)
class Transcriber:
    """Decodes the audio of tasks and passes its pieces to a recogniser.

    title: of the progress bar.  kept, scratch: the folders for pieces' words and for decoded audio.
    adaptations: by speaker, for a recogniser that adapts.
    """

    title: str
    kept: Path
    scratch: Path
    adaptations: Mapping[str, Any] = field(default_factory=dict)

    def _words(self, recogniser: Recogniser, piece: _Piece) -> list[TimedWord]:
        with suppress(FileNotFoundError, KaldiExtError):  # a power cut may have emptied it
            return read_value(self.kept / piece.key)
        speech = piece.speech._replace(adaptation=self.adaptations.get(piece.speaker))
        words = recogniser.words([speech])[0]
        write_value(self.kept / piece.key, words)
        return words

    def run(
        self, recogniser: Recogniser, shares: Sequence[TaskPart], threads: int
    ) -> Iterator[RecognisedPart]:
        """The results in order, as soon as each is done. Few recordings lie decoded at a time."""
        with (
            threadpool_limits(1, "blas"),
            thread_pool(threads) as pool,
            progress(self.title, sum(share.seconds for share in shares)) as advance,
        ):

            def recognise_piece(piece: _Piece) -> RecognisedPiece:
                start = piece.entry.audio.start
                words = [word.delayed(start) for word in self._words(recogniser, piece)]
                seconds = piece.speech.clip.seconds
                advance(seconds)
                return RecognisedPiece(piece.number, start + piece.speech.delay + seconds, words)

            underway: deque[_Underway] = deque()
            for share in shares:
                folder = Path(mkdtemp(dir=self.scratch))
                pieces, left_out = _decode(share, recogniser, folder)
                futures = [pool.submit(recognise_piece, piece) for piece in pieces]
                underway.append(_Underway(folder, futures, left_out))
                while underway and _is_due(underway, threads):
                    yield underway.popleft().result()
            for rest in underway:
                yield rest.result()


def _is_due(underway: deque[_Underway], threads: int) -> bool:
    """Whether the first recording is done, or the threads have enough to do meanwhile."""
    first, *others = underway
    pieces_behind = sum(len(other.pieces) for other in others)
    return pieces_behind >= _PIECES_AHEAD * threads or all(map(Future.done, first.pieces))
