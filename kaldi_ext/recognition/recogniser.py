"""The words of any speech, by the search that the model's users run: Vosk's, or else Kaldi's."""

from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Protocol

from kaldi_ext.corpora.audio import Clip
from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.recognition.pauses import cut_at_pauses
from kaldi_ext.recognition.word_times import read_places_in_word
from kaldi_ext.runner.threads import map_in_threads

_CONTINUES = "@@"  # ends each piece of a word but the last


class Search(Protocol):
    def words(self, clip: Clip) -> list[TimedWord]:
        """Of a clip of at most a few minutes. They do not depend on earlier calls."""

    def close(self) -> None: ...


def _open_search(directory: ChainDir, phrases: Sequence[Sequence[str]]) -> Search:
    if directory.is_vosk or phrases or not directory.needed_graph().is_static:
        from kaldi_ext.recognition.vosk_search import VoskSearch

        return VoskSearch(directory, phrases)
    from kaldi_ext.recognition.kaldi_search import KaldiSearch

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
        word = piece._replace(text=piece.text.removesuffix(_CONTINUES))
        if is_open:
            head = words.pop()
            confidence = min(head.confidence or 0.0, word.confidence or 0.0)
            word = TimedWord(head.text + word.text, head.start, word.end, confidence)
        words.append(word)
        is_open = piece.text.endswith(_CONTINUES)
    return [word for word in words if word.text]


class Recogniser:
    """Threads may share it. phrases: the only ones to listen for, in the model's words."""

    def __init__(self, directory: ChainDir, phrases: Sequence[Sequence[str]] = ()) -> None:
        self._search = _open_search(directory, phrases)

    def close(self) -> None:
        self._search.close()

    def words(self, piece: Clip, origin: Clip) -> list[TimedWord]:
        """Of one of `cut_at_pauses`'s pieces, with times from the start of `origin`."""
        delay = (piece.first - origin.first) / origin.rate
        words = []
        for word in join_word_pieces(self._search.words(piece)):
            end = min(word.end, piece.seconds)  # the last output reaches past the audio
            confidence = round(min(word.confidence or 0.0, 1.0), 3)
            words.append(TimedWord(word.text, min(word.start, end), end, confidence).delayed(delay))
        return words


def recognise(
    directory: ChainDir,
    clips: Sequence[Clip],
    phrases: Sequence[Sequence[str]] = (),
    model_file: Path | None = None,
) -> list[list[TimedWord]]:
    """The words of each clip, on all cores. Tags such as [unk] are among them.

    model_file: another `final.mdl`, in place of the directory's.
    """
    pieces = [[(piece, clip) for piece in cut_at_pauses(clip)] for clip in clips]
    tasks = [task for own in pieces for task in own]
    directory = replace(directory, model=model_file or directory.model)
    with closing(Recogniser(directory, phrases)) as recogniser:
        heard = iter(list(map_in_threads(lambda task: recogniser.words(*task), tasks, "decoding")))
    return [[word for words in islice(heard, len(own)) for word in words] for own in pieces]
