"""Forced alignment as a recogniser, for `transcribe --align true`."""

from collections.abc import Sequence
from dataclasses import dataclass
from unicodedata import normalize

from kaldi_ext.acoustic.chain_model import ChainModel
from kaldi_ext.acoustic.lexicon import read_model_lexicon
from kaldi_ext.alignment.aligner import Aligner
from kaldi_ext.alignment.subtitles import fit_cues
from kaldi_ext.corpora.loading import Recording
from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.recognition.recogniser import Recogniser, SpeechPiece
from kaldi_ext.recognition.specs import ChainSpec, files_digest
from kaldi_ext.text.normaliser import Normaliser


class _ForcedAligner(Recogniser):
    """A recogniser that gives the words of each piece's own text, with their times."""

    def __init__(self, directory: ChainDir, language: str) -> None:
        model = ChainModel.load(directory)
        lexicon = read_model_lexicon(directory, model.transitions)
        super().__init__(Aligner(model, lexicon))
        self._normaliser = Normaliser(lexicon.word_ids, language, directory.orthography())

    def pieces(self, speech: Sequence[Recording]) -> list[list[SpeechPiece]]:
        """One piece for each stretch, since its text cannot be cut. Cues move to their words."""
        fitted = fit_cues(self._model, self._normaliser, speech)
        return [
            [SpeechPiece.of(new.clip, old.clip, old.text)]
            for new, old in zip(fitted, speech, strict=True)
        ]

    def words(self, batch: Sequence[SpeechPiece]) -> list[list[TimedWord]]:
        return list(map(self._align, batch))

    def _align(self, piece: SpeechPiece) -> list[TimedWord]:
        slots = self._normaliser.slots(normalize("NFC", piece.text))
        words = self._model.time_words(piece.clip, slots, piece.text.strip())
        return [word.delayed(piece.delay) for word in words]


@dataclass(frozen=True)
class AlignerSpec(ChainSpec):
    """A Vosk or chain model that aligns text in `language`, and needs no decoding graph."""

    def open(self, threads: int = 1) -> Recogniser:
        return _ForcedAligner(self.directory, self.language)

    def digest(self) -> str:
        return files_digest([self.directory.model], f"aligned {self.language}")
