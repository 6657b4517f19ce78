"""The two ways to timed words: recognising them, or finding the times of a given text."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from kaldi_ext.corpora.audio import Clip
from kaldi_ext.corpora.loading import Recording
from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.recognition.pauses import cut_at_pauses
from kaldi_ext.recognition.phrases import read_phrases
from kaldi_ext.recognition.recogniser import Recogniser
from kaldi_ext.recognition.vosk_view import lexicon_graph, lexicon_labels
from kaldi_ext.text.normaliser import Normaliser


class Listener(Protocol):
    """Threads may share one."""

    def pieces(self, clip: Clip) -> list[Clip]:
        """Those that can be heard side by side."""

    def words(self, piece: Clip, speech: Recording) -> list[TimedWord]:
        """With times from the start of `speech`."""

    def close(self) -> None: ...


class _RecognisingListener:
    def __init__(self, directory: ChainDir, phrases: Sequence[Sequence[str]]) -> None:
        self._recogniser = Recogniser(directory, phrases)

    def pieces(self, clip: Clip) -> list[Clip]:
        return cut_at_pauses(clip)

    def words(self, piece: Clip, speech: Recording) -> list[TimedWord]:
        return self._recogniser.words(piece, speech.clip)

    def close(self) -> None:
        self._recogniser.close()


class _AligningListener:
    def __init__(self, directory: ChainDir, language: str) -> None:
        from kaldi_ext.families.chain_model import ChainModel  # Vosk's path starts without these
        from kaldi_ext.recognition.alignment import Aligner

        model = ChainModel.load(directory)
        self._aligner = Aligner(model)
        self._normaliser = Normaliser(model.word_ids, language)

    def pieces(self, clip: Clip) -> list[Clip]:
        """Only the search can tell which words lie on each side of a cut."""
        return [clip]

    def words(self, piece: Clip, speech: Recording) -> list[TimedWord]:
        return self._aligner.time_words(piece, self._normaliser.slots(speech.text))

    def close(self) -> None:
        pass


@dataclass(frozen=True)
class ListenerSettings:
    """All that a job needs to make its own listener."""

    directory: ChainDir
    aligns: bool
    language: str
    phrases: list[tuple[str, ...]]

    def open(self) -> Listener:
        if self.aligns:
            return _AligningListener(self.directory, self.language)
        return _RecognisingListener(self.directory, self.phrases)


def phrases_for(directory: ChainDir, path: Path, language: str) -> list[tuple[str, ...]]:
    words = lexicon_labels(lexicon_graph(directory))
    return read_phrases(path, Normaliser(words, language))
