"""Forced alignment as a recogniser, for `transcribe --align true`."""

import logging
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

from kaldi_ext.acoustic.lexicon import ModelLexicon
from kaldi_ext.acoustic.model import AcousticModel
from kaldi_ext.alignment.aligner import Aligner
from kaldi_ext.alignment.lang_aligner import LangAligner
from kaldi_ext.alignment.refinement import AlignedClip, refine_boundaries
from kaldi_ext.alignment.subtitles import fit_cues
from kaldi_ext.alignment.typed_words import typed_words
from kaldi_ext.alignment.word_aligner import AlignedSlot
from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.audio.clips import Clip
from kaldi_ext.corpora.loading import Recording
from kaldi_ext.corpora.transcript import TimedSpeech, TimedWord
from kaldi_ext.directories.kaldi.dict_dir import phone_names
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.features.source import FeatureFrontEnd
from kaldi_ext.formats.text import read_symbols
from kaldi_ext.lexicon.positions import base_name
from kaldi_ext.lexicon.word_pieces import CONTINUED
from kaldi_ext.methods.soft_tying.boundaries import FRAME_SECONDS, PAUSE
from kaldi_ext.recognition.recogniser import Recogniser, SpeechPiece
from kaldi_ext.recognition.specs import files_digest
from kaldi_ext.text.normaliser import Normaliser, Slot
from kaldi_ext.text.orthography import Orthography

log = logging.getLogger("kaldi_ext")
_LONGEST_SECONDS = 300.0  # that the stage's aligner is given at once, since its memory grows
_LEXICON_NAMES = ("phones/align_lexicon.int", "align_lexicon.int", "HCLr.fst", "HCLG.fst")


class TextSettings(NamedTuple):
    """What an aligner needs beside its acoustic model and its lexicon.

    lexicon_dir: the lang or the graph's folder, which may have the phones' names.
    """

    lexicon_dir: Path
    silence_phones: list[int]
    language: str
    orthography: Orthography | None
    refines: bool

    def digest(self, model_files: Iterable[Path]) -> str:
        """A hash of the acoustic model's files, the lexicon and the settings that change times."""
        paths = (self.lexicon_dir / name for name in _LEXICON_NAMES)
        lexicons = [path for path in paths if path.exists()]
        setting = f"aligned {self.language}{' refined' if self.refines else ''}"
        return files_digest([*model_files, *lexicons[:1]], setting)


def _phone_names(folder: Path, phones: Sequence[int]) -> tuple[dict[int, str], bool]:
    """The phones' names, and whether they are the model's own and not made up of numbers."""
    table = folder / "phones.txt"
    try:
        names = phone_names(folder, phones)
    except KaldiExtError as error:  # some models ship the table of another
        log.warning("%s, so the phones get no tier", error)
        return {phone: str(phone) for phone in phones}, False
    return names, table.exists() and names.items() <= read_symbols(table).items()


class _TextAligner(Recogniser):
    """A recogniser that gives the words of each piece's own text, with their times and phones."""

    def __init__(
        self,
        aligner: Aligner | LangAligner,
        model: AcousticModel,
        words: Iterable[str],
        settings: TextSettings,
    ) -> None:
        super().__init__(aligner)
        self._normaliser = Normaliser(words, settings.language, settings.orthography)
        self._refines = settings.refines and model.frame_seconds > 1.5 * FRAME_SECONDS
        names, are_own_names = _phone_names(settings.lexicon_dir, model.transitions.topology.phones)
        sounds = {
            phone: base_name(name).removesuffix(CONTINUED)
            for phone, name in names.items()
            if phone not in settings.silence_phones
        }
        numbers = {sound: number for number, sound in enumerate(sounds.values(), 1)}
        self._sound_of = {phone: numbers.get(sounds.get(phone, ""), PAUSE) for phone in names}
        self._labels = sounds if are_own_names else {}

    @abstractmethod
    def _place(self, piece: SpeechPiece, slots: Sequence[Slot]) -> list[AlignedSlot]:
        """The slots that were spoken, at the model's own frame rate."""

    def words(self, batch: Sequence[SpeechPiece]) -> list[list[TimedWord]]:
        return [speech.words for speech in self.words_and_phones(batch)]

    def words_and_phones(self, batch: Sequence[SpeechPiece]) -> list[TimedSpeech]:
        slots = [self._normaliser.slots(normalize("NFC", piece.text)) for piece in batch]
        aligned = [
            AlignedClip(piece.clip, self._place(piece, own))
            for piece, own in zip(batch, slots, strict=True)
        ]
        if self._refines:
            aligned = refine_boundaries(aligned, self._sound_of)
        return list(map(self._timed, batch, slots, aligned))

    def _timed(self, piece: SpeechPiece, slots: list[Slot], aligned: AlignedClip) -> TimedSpeech:
        words = typed_words(piece.text.strip(), slots, aligned.slots, piece.clip.seconds)
        phones = [
            TimedWord(self._labels[phone], start, end)
            for slot in aligned.slots
            for phone, start, end in slot.phones
            if phone in self._labels and start < end
        ]
        return TimedSpeech(words, phones).delayed(piece.delay)


class ChainAligner(_TextAligner):
    """The aligner of a model with chain HMMs. Speech may be of any length, and stray from text."""

    def __init__(self, model: AcousticModel, lexicon: ModelLexicon, settings: TextSettings) -> None:
        super().__init__(Aligner(model, lexicon), model, lexicon.word_ids, settings)

    def pieces(self, speech: Sequence[Recording]) -> list[list[SpeechPiece]]:
        """One piece for each stretch, since its text cannot be cut. Cues move to their words."""
        fitted = fit_cues(self._model, self._normaliser, speech)
        return [
            [SpeechPiece.of(new.clip, old.clip, old.text)]
            for new, old in zip(fitted, speech, strict=True)
        ]

    def _place(self, piece: SpeechPiece, slots: Sequence[Slot]) -> list[AlignedSlot]:
        return self._model.place(piece.clip, slots)


class KaldiAligner(_TextAligner):
    """The aligner of the stage `align`, on features with each speaker's CMVN."""

    def __init__(self, model: AcousticModel, directory: ModelDir, settings: TextSettings) -> None:
        aligner = LangAligner(model, directory, settings.lexicon_dir)
        super().__init__(aligner, model, aligner.pronunciations, settings)
        assert model.front_end
        self._front_end = model.front_end

    def pieces(self, speech: Sequence[Recording]) -> list[list[SpeechPiece]]:
        return [[SpeechPiece(stretch.clip, text=stretch.text)] for stretch in speech]

    def adapt(self, clips: Iterable[Clip]) -> Floats | None:
        """The CMVN statistics of the speaker's first minutes, if the features need any."""
        if not isinstance(self._front_end, FeatureFrontEnd):
            return None
        audio = []
        seconds_left = _LONGEST_SECONDS
        for clip in clips:
            audio.append(clip.part(0, seconds_left).samples(self._front_end.rate))
            seconds_left -= clip.seconds
            if seconds_left <= 0:
                break
        return self._front_end.pooled_cmvn_stats(audio)

    def _place(self, piece: SpeechPiece, slots: Sequence[Slot]) -> list[AlignedSlot]:
        if piece.clip.seconds > _LONGEST_SECONDS:
            log.warning(
                "%r is not aligned, since this model takes at most %d seconds at once: cut the"
                " recording into segments, or use a chain model",
                " ".join(slot.typed for slot in slots[:5]),
                _LONGEST_SECONDS,
            )
            return []
        samples = piece.clip.samples(self._front_end.rate)
        if isinstance(self._front_end, FeatureFrontEnd):
            features = self._front_end.features(samples, piece.adaptation)
        else:
            features = self._front_end.compute(samples)
        return [] if features is None else self._model.place(features, slots)
