"""LF-MMI supervision: from recordings and their text to examples, without what cannot be used."""

from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from kaldi_ext.acoustic.chain_model import ChainModel
from kaldi_ext.acoustic.lexicon import ModelLexicon, read_model_lexicon
from kaldi_ext.acoustic.model import AcousticModel
from kaldi_ext.alignment.aligner import Aligner
from kaldi_ext.alignment.subtitles import fit_cues
from kaldi_ext.corpora.audio.clips import Clip
from kaldi_ext.corpora.loading import TOO_SHORT, without_overlong_texts
from kaldi_ext.corpora.speech import Item, Recording
from kaldi_ext.corpora.tally import HAS_OOV_WORDS, LeftOut, split_left_out
from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.runner.threads import map_in_threads
from kaldi_ext.text.normaliser import Normaliser, Slot, first_reading
from kaldi_ext.text.orthography import Orthography
from kaldi_ext.training.chain.cutting import LONGEST_SECONDS, cut
from kaldi_ext.training.chain.examples import AlignedExample, store_example
from kaldi_ext.training.chain.matching import (
    NO_SPEECH,
    MatchScores,
    match_scores,
    rejection_reasons,
)
from kaldi_ext.training.labelling.trust import frame_weights, known_runs, slot_confidences

Model = TypeVar("Model", bound=AcousticModel)
EMPTY = "empty transcript"
NOT_FOUND = "text that was not found in its recording"
NO_TEXT = "speech without text"
_LEAST_REPORTED_SECONDS = 1.0  # of speech without text


class _Unchecked(NamedTuple):
    """A recording, or a piece of one, with the slots of its text.

    confidences: a teacher's in each slot, if it told them.
    """

    audio: Recording
    slots: Sequence[Slot]
    confidences: Sequence[float] = ()


def _part(recording: Recording, name: str, clip: Clip) -> Recording:
    origin = recording.origin.of_piece(recording.clip, clip)
    return recording._replace(name=name, clip=clip, origin=origin)


class _ScoredExample(NamedTuple):
    example: AlignedExample
    evidence: MatchScores


class CheckedSpeech(NamedTuple):
    """The examples of the speech that follows its text, and what does not."""

    examples: list[AlignedExample]
    left_out: list[LeftOut]

    def items(self) -> list[Item]:
        return [*(example.utterance for example in self.examples), *self.left_out]

    def examples_of(self, utterances: Sequence[Recording]) -> list[AlignedExample]:
        examples = {example.utterance: example for example in self.examples}
        return [examples[utterance] for utterance in utterances]


class SupervisionBuilder(Generic[Model]):
    """A model with its lexicon, which turns recordings and their text into LF-MMI examples."""

    def __init__(
        self,
        model: Model,
        lexicon: ModelLexicon,
        language: str,
        orthography: Orthography | None = None,
    ) -> None:
        self.model = model
        self.aligner = Aligner(model, lexicon)
        self.normaliser = Normaliser(lexicon.word_ids, language, orthography)

    @staticmethod
    def load(directory: ChainDir, language: str) -> "SupervisionBuilder[ChainModel]":
        """The builder of a directory's model and lexicon."""
        model = ChainModel.load(directory)
        lexicon = read_model_lexicon(directory, model.transitions)
        return SupervisionBuilder(model, lexicon, language, directory.orthography())

    def build(self, items: Sequence[Item], directory: Path) -> CheckedSpeech:
        """Cut and check the recordings, and write an example of each utterance into `directory`."""
        directory.mkdir(parents=True, exist_ok=True)
        recordings, left_out = split_left_out(without_overlong_texts(items))
        recordings = fit_cues(self.aligner, self.normaliser, recordings)

        cut_up = map_in_threads(lambda x: list(self._pieces(x)), recordings, "cutting recordings")
        pieces, not_found = split_left_out(chain.from_iterable(cut_up))

        def check(number: int) -> _ScoredExample | LeftOut:
            return self._check_and_store(pieces[number], directory / f"{number}.npz")

        results = map_in_threads(check, range(len(pieces)), "checking recordings")
        scored, not_aligned = split_left_out(results)
        left_out += not_found + not_aligned

        examples = []
        reasons = rejection_reasons([result.evidence for result in scored])
        for (item, _), reason in zip(scored, reasons, strict=True):
            if reason:
                left_out.append(LeftOut(item.utterance.name, reason, item.utterance.text))
            else:
                examples.append(item)
        return CheckedSpeech(examples, left_out)

    def _pieces(self, recording: Recording) -> Iterator[_Unchecked | LeftOut]:
        whole = recording.clip
        slots = self.normaliser.slots(recording.text)
        if not any(reading for slot in slots for reading in slot.readings):
            yield LeftOut(recording.name, EMPTY, recording.text.strip())
            return
        if whole.seconds <= LONGEST_SECONDS and recording.teacher:
            confidences = slot_confidences(recording.text, recording.confidences, slots)
            yield from self._known_parts(_Unchecked(recording, slots, confidences))
            return
        if whole.seconds <= LONGEST_SECONDS:
            yield _Unchecked(recording, slots)
            return
        placements = self.aligner.place(whole, slots)
        if not placements:
            yield LeftOut(recording.name, NO_SPEECH)
            return
        for clip, spoken in cut(whole, slots, placements, self.normaliser.__contains__):
            name = f"{recording.name} at {(clip.first - whole.first) / clip.rate:.2f} s"
            if spoken and clip.seconds:
                yield _Unchecked(_part(recording, name, clip), spoken)
            elif spoken:
                yield LeftOut(name, NOT_FOUND, " ".join(first_reading(spoken)))
            elif clip.seconds >= _LEAST_REPORTED_SECONDS:
                yield LeftOut(name, NO_TEXT, f"{clip.seconds:.1f} s")

    def _known_parts(self, label: _Unchecked) -> Iterator[_Unchecked | LeftOut]:
        """The parts of a teacher's label between its OOV words, so that each costs only itself."""
        is_known = self.normaliser.__contains__
        lacking = [
            slot for slot in label.slots if not any(all(map(is_known, x)) for x in slot.readings)
        ]
        if not lacking:
            yield label
            return
        audio = label.audio
        oov_words = self.normaliser.oov_words(first_reading(lacking))
        yield LeftOut(audio.name, HAS_OOV_WORDS, " ".join(oov_words))
        placements = self.aligner.place_exactly(self.aligner.scores(audio.clip), label.slots)
        for start, end, run in known_runs(placements, is_known, audio.clip.seconds):
            part = _part(audio, f"{audio.name} from {start:.2f} s", audio.clip.part(start, end))
            yield _Unchecked(part, label.slots[run], label.confidences[run])

    def _check_and_store(self, piece: _Unchecked, path: Path) -> _ScoredExample | LeftOut:
        audio = piece.audio
        scores = self.aligner.scores(audio.clip)
        words = self.aligner.choose_words(scores, piece.slots)
        if not words:
            return LeftOut(audio.name, EMPTY, " ".join(slot.typed for slot in piece.slots))
        if oov_words := [word for word in words if word not in self.aligner.lexicon.word_ids]:
            return LeftOut(audio.name, HAS_OOV_WORDS, " ".join(oov_words))
        alignment = self.aligner.align(scores, words)
        if alignment is None:
            detail = f"{audio.clip.seconds:.1f} s for {len(words)} words"
            return LeftOut(audio.name, TOO_SHORT, detail)
        weights = None
        if piece.confidences:
            times = (np.arange(len(scores)) + 0.5) * self.model.frame_seconds
            placements = self.aligner.place_exactly(scores, piece.slots)
            weights = frame_weights(placements, piece.confidences, times)
        store_example(path, alignment, weights)
        utterance = audio._replace(text=" ".join(words), whole=None, span=None, confidences=())
        evidence = match_scores(self.aligner, audio.clip, scores, words, alignment.fit)
        return _ScoredExample(AlignedExample(utterance, path, alignment.fit), evidence)
