"""The words and phones of a text, from the aligner of the stage `align` and a lang directory."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from kaldi_ext.acoustic.model import AcousticModel
from kaldi_ext.alignment.forced import ForcedAligner
from kaldi_ext.alignment.word_aligner import AlignedPhone, AlignedSlot
from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.directories.chain.lang import LangFiles
from kaldi_ext.directories.files import read_count
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.options.align import AlignOptions
from kaldi_ext.text.normaliser import Slot, first_reading


class LangAligner:
    """Forced alignment of all of a text, in its first reading, by a model with any HMMs."""

    def __init__(self, model: AcousticModel, directory: ModelDir, lang: Path) -> None:
        self._model = model
        self._aligner = ForcedAligner(lang, directory, AlignOptions())
        self._files = LangFiles.of(lang, directory.path / "tree")
        words, entries, self._silence = self._files.read(model.transitions.topology.phones, [])
        self.pronunciations: dict[str, list[tuple[int, ...]]] = {}
        for entry in entries:
            self.pronunciations.setdefault(words[entry.word], []).append(entry.phones)
        self._oov = words[read_count(lang / "oov.int")]

    def place(self, features: Floats, slots: Sequence[Slot]) -> list[AlignedSlot]:
        """The spoken slots in (frames, dim) features. Empty if the text does not fit them.

        The confidence is 1, or 0 for a slot with an OOV word.
        """
        words = [x if x in self.pronunciations else self._oov for x in first_reading(slots)]
        frames = self._model.frames(features)
        name = repr(" ".join(slot.typed for slot in slots[:5]))
        alignment = self._aligner.align(name, words, self._model.emissions, frames)
        if alignment is None:
            return []
        phones = self._phones(alignment)
        spans = iter(self._word_spans(words, tuple(x.phone for x in phones)))
        placed = []
        for number, slot in enumerate(slots):
            if reading := slot.readings[0]:
                own_spans = [next(spans) for _ in reading]
                own = tuple(phones[own_spans[0].start : own_spans[-1].stop])
                confidence = 1.0 if all(x in self.pronunciations for x in reading) else 0.0
                placed.append(
                    AlignedSlot(number, reading, own[0].start, own[-1].end, confidence, own)
                )
        return placed

    def _phones(self, alignment: Ints) -> list[AlignedPhone]:
        """The phones of (frames,) transition-ids, with the times that `ali-to-phones` gives."""
        ids = self._model.transitions.ids
        moves = np.flatnonzero(~ids.is_self_loop[alignment])
        firsts = moves[np.append(True, ids.is_final[alignment[moves[:-1]]])]
        times = (np.append(firsts, len(alignment)) * self._model.frame_seconds).tolist()
        return list(map(AlignedPhone, ids.phone[alignment[firsts]].tolist(), times, times[1:]))

    def _word_spans(self, words: Sequence[str], phones: tuple[int, ...]) -> list[range]:
        """The place of each word in `phones`. The optional silence may lie between two words."""

        def after_pause(place: int) -> list[int]:
            return [place, place + 1] if phones[place : place + 1] == (self._silence,) else [place]

        ways: dict[int, list[range]] = {0: []}  # to say the words so far, by their end
        for word in words:
            ways = {
                start + len(said): [*spans, range(start, start + len(said))]
                for end, spans in ways.items()
                for start in after_pause(end)
                for said in self.pronunciations[word]
                if phones[start : start + len(said)] == said
            }
        for end, spans in ways.items():
            if len(phones) in after_pause(end):
                return spans
        raise KaldiExtError(f"{self._files.lexicon} disagrees with L.fst: make the lang anew")
