"""The two ways to timed words: recognising them, or finding the times of a given text."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol
from unicodedata import normalize

from kaldi_ext.corpora.loading import Recording
from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.options.transcribe import TranscribeOptions
from kaldi_ext.recognition.phrases import read_phrases
from kaldi_ext.recognition.recogniser import Recogniser, SpeechPiece
from kaldi_ext.recognition.vosk_view import lexicon_graph, lexicon_labels
from kaldi_ext.text.normaliser import Normaliser


class SpeechListener(Protocol):
    """Threads may share one."""

    def pieces(self, speech: Sequence[Recording]) -> list[list[SpeechPiece]]:
        """Of each stretch of one recording. They can be heard side by side."""

    def words(self, piece: SpeechPiece, text: str) -> list[TimedWord]:
        """text: that of the whole clip, from whose start the times count."""

    def close(self) -> None: ...


class _RecognisingListener:
    def __init__(self, directory: ChainDir, phrases: Sequence[Sequence[str]]) -> None:
        self._recogniser = Recogniser(directory, phrases)

    def pieces(self, speech: Sequence[Recording]) -> list[list[SpeechPiece]]:
        return [self._recogniser.pieces(stretch.clip) for stretch in speech]

    def words(self, piece: SpeechPiece, text: str) -> list[TimedWord]:
        return self._recogniser.words([piece])[0]

    def close(self) -> None:
        self._recogniser.close()


class _AligningListener:
    def __init__(self, directory: ChainDir, language: str) -> None:
        from kaldi_ext.acoustic.chain_model import ChainModel  # Vosk's path starts without these
        from kaldi_ext.acoustic.lexicon import read_model_lexicon
        from kaldi_ext.alignment.aligner import Aligner

        model = ChainModel.load(directory)
        self._aligner = Aligner(model, read_model_lexicon(directory, model.transitions))
        self._normaliser = Normaliser(self._aligner.lexicon.word_ids, language)

    def pieces(self, speech: Sequence[Recording]) -> list[list[SpeechPiece]]:
        """None is cut, since we cannot tell where its text would be. Cues move to their words."""
        from kaldi_ext.alignment.subtitles import fit_cues

        fitted = fit_cues(self._aligner, self._normaliser, speech)
        return [
            [SpeechPiece.of(new.clip, old.clip)] for new, old in zip(fitted, speech, strict=True)
        ]

    def words(self, piece: SpeechPiece, text: str) -> list[TimedWord]:
        slots = self._normaliser.slots(normalize("NFC", text))
        words = self._aligner.time_words(piece.clip, slots, text.strip())
        return [word.delayed(piece.delay) for word in words]

    def close(self) -> None:
        pass


@dataclass(frozen=True)
class ListenerSettings:
    """All that a job needs to make its own listener."""

    directory: ChainDir
    aligns: bool
    language: str
    phrases: list[tuple[str, ...]]

    def open(self) -> SpeechListener:
        if self.aligns:
            return _AligningListener(self.directory, self.language)
        return _RecognisingListener(self.directory, self.phrases)


def phrases_for(directory: ChainDir, options: TranscribeOptions) -> list[tuple[str, ...]]:
    words = lexicon_labels(lexicon_graph(directory))
    return read_phrases(Path(options.phrases), Normaliser(words, options.language), options)
