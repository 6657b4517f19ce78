"""The words of any speech, by the search that the model's users run: Vosk's, or else Kaldi's."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple, Protocol
from zlib import crc32

from kaldi_ext.corpora.audio.clips import Clip
from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.directories.vosk.piece_graph import with_piece_graph
from kaldi_ext.errors import needing_vosk
from kaldi_ext.lexicon.bpe import CONTINUED
from kaldi_ext.recognition.pauses import cut_at_pauses
from kaldi_ext.recognition.word_times import read_places_in_word
from kaldi_ext.runner.threads import map_in_threads

log = logging.getLogger("kaldi_ext")
_PIECE_SECONDS = 60.0
# Lookahead composes the graph anew for each piece, which takes as long as 15 seconds of speech.
_LOOKAHEAD_PIECE_SECONDS = 180.0
_BATCH_SECONDS = 60.0


class Search(Protocol):
    def words(self, clips: Sequence[Clip]) -> Iterator[list[TimedWord]]:
        """Of each clip, of at most a few minutes. They do not depend on earlier calls."""

    def close(self) -> None: ...


def _open_search(directory: ChainDir, phrases: Sequence[Sequence[str]]) -> Search:
    with needing_vosk("recognition"):
        if directory.is_vosk or phrases or not directory.needed_graph().is_static:
            from kaldi_ext.recognition.vosk import VoskSearch

            return VoskSearch(directory, phrases)
        from kaldi_ext.recognition.graph import KaldiSearch

        return KaldiSearch(directory)


def has_exact_times(directory: ChainDir) -> bool:
    """Whether the phones tell where words begin. Otherwise the graph's labels do, roughly."""
    graph = directory.needed_graph()
    return bool(graph.word_boundary or (not directory.is_vosk and read_places_in_word(graph)))


def join_word_pieces(pieces: Iterable[TimedWord]) -> list[TimedWord]:
    """A word is as sure as the least sure of its pieces."""
    words: list[TimedWord] = []
    is_open = False
    for piece in pieces:
        word = piece._replace(text=piece.text.removesuffix(CONTINUED))
        if is_open:
            head = words.pop()
            confidence = min(head.confidence or 0.0, word.confidence or 0.0)
            word = TimedWord(head.text + word.text, head.start, word.end, confidence)
        words.append(word)
        is_open = piece.text.endswith(CONTINUED)
    return [word for word in words if word.text]


class SpeechPiece(NamedTuple):
    """delay: the seconds from the start of the clip that it was cut from."""

    clip: Clip
    delay: float

    @classmethod
    def of(cls, part: Clip, whole: Clip) -> "SpeechPiece":
        return cls(part, (part.first - whole.first) / whole.rate)

    def placed(self, word: TimedWord) -> TimedWord:
        """On the time of the whole clip."""
        end = min(word.end, self.clip.seconds)  # the last output reaches past the audio
        confidence = round(min(word.confidence or 0.0, 1.0), 3)
        return TimedWord(word.text, min(word.start, end), end, confidence).delayed(self.delay)


class Recogniser:
    """Threads may share it. phrases: the only ones to listen for, in the model's words."""

    def __init__(self, directory: ChainDir, phrases: Sequence[Sequence[str]] = ()) -> None:
        if not phrases and (pieces := with_piece_graph(directory)):
            log.info("using the word pieces in %s, as stock Vosk does not", pieces.graph_dir)
            directory = pieces
        self._search = _open_search(directory, phrases)
        is_static = directory.needed_graph().is_static
        # After 20,000 outputs Vosk drops some audio, which without subsampling is after 200 s.
        is_short = is_static or directory.subsampling == 1
        self._piece_seconds = _PIECE_SECONDS if is_short else _LOOKAHEAD_PIECE_SECONDS

    def close(self) -> None:
        self._search.close()

    def pieces(self, clip: Clip) -> list[SpeechPiece]:
        return [SpeechPiece.of(part, clip) for part in cut_at_pauses(clip, self._piece_seconds)]

    def words(self, batch: Sequence[SpeechPiece]) -> list[list[TimedWord]]:
        """Of each piece. Those of a batch of one depend on its audio alone."""
        heard = self._search.words([piece.clip for piece in batch])
        return [
            [piece.placed(word) for word in join_word_pieces(words)]
            for piece, words in zip(batch, heard, strict=True)
        ]


def _batches(pieces: Iterable[SpeechPiece]) -> Iterator[list[SpeechPiece]]:
    """The same audio gives the same batches, in whatever order it comes."""
    batch: list[SpeechPiece] = []
    for piece in sorted(pieces, key=lambda piece: crc32(piece.clip.samples(piece.clip.rate).data)):
        if sum(member.clip.seconds for member in batch) >= _BATCH_SECONDS:
            yield batch
            batch = []
        batch.append(piece)
    yield batch


def recognise(
    directory: ChainDir,
    clips: Sequence[Clip],
    phrases: Sequence[Sequence[str]] = (),
    model_file: Path | None = None,
    in_batches: bool = False,
) -> list[list[TimedWord]]:
    """The words of each clip, on all cores, the same on every run. Tags are among them.

    model_file: another `final.mdl`, in place of the directory's.
    in_batches: twice as fast on short clips, but a clip's words may then depend on the others.
    """
    directory = replace(directory, model=model_file or directory.model)
    with closing(Recogniser(directory, phrases)) as recogniser:
        pieces = {clip: recogniser.pieces(clip) for clip in clips}
        every_piece = list(chain(*pieces.values()))
        batches = list(_batches(every_piece)) if in_batches else [[x] for x in every_piece]
        results = list(map_in_threads(recogniser.words, batches, "decoding"))
    heard = dict(zip(chain(*batches), chain(*results), strict=True))
    return [[word for piece in pieces[clip] for word in heard[piece]] for clip in clips]
