"""Matching speech of any length to its text: the times of its words, and how well they fit."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import count, pairwise
from operator import add
from typing import NamedTuple

import numpy as np

from kaldi_ext.acoustic.lexicon import ModelLexicon
from kaldi_ext.acoustic.model import AcousticModel
from kaldi_ext.alignment.typed_words import typed_words
from kaldi_ext.alignment.word_aligner import AlignedSlot, WordAligner
from kaldi_ext.arrays import Bools, Floats, Ints
from kaldi_ext.corpora.audio.clips import Clip
from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.graphs.supervision import SupervisionGraph
from kaldi_ext.hmm.denominator import PhoneBigram
from kaldi_ext.hmm.lfmmi import objective
from kaldi_ext.hmm.viterbi import SearchGraph, viterbi
from kaldi_ext.text.normaliser import Slot, first_reading

_BLOCK_FRAMES = 500  # of the network's outputs, computed at a time
_CONTEXT_FRAMES = (50, 20)  # before and after a block
_WINDOW_FRAMES = 1400
_UNSURE_FRAMES = 300  # at the end of a window, which the next one searches again
_REACH = (250, 1500)  # slots in a window's search: at first, and where speech and text part
_MOST_EXTRA_SECONDS = 3.0
_MOST_SKIPPED = 10  # slots


class Alignment(NamedTuple):
    """A forced alignment. `fit` is the transcript's log-posterior for each frame of speech.

    phones: (phones spoken,).  is_silence: (output frames,).
    """

    transcript: SupervisionGraph
    fit: float
    phones: Ints
    is_silence: Bools


class Aligner:
    """Forced alignment of speech with its text, by an acoustic model and its lexicon."""

    def __init__(self, model: AcousticModel, lexicon: ModelLexicon) -> None:
        self._model = model
        self.lexicon = lexicon
        self.successors = lexicon.graph.successors()
        self._word_aligner = WordAligner(lexicon, self.successors, model.frame_seconds)
        no_counts = np.zeros((lexicon.states.phone_limit, lexicon.states.phone_limit))
        self._bigram = PhoneBigram.estimate(lexicon.states, self.successors, no_counts)
        self._is_silent_state = np.isin(lexicon.states.phones, lexicon.silence_phones)

    def scores(self, clip: Clip) -> Floats:
        """(output frames, pdfs) of a short clip."""
        return self._model.scores(clip.samples(self._model.rate))

    def count_speech_frames(self, scores: Floats) -> int:
        """The number of frames whose best pdf is not one of silence or noise."""
        states = self.lexicon.states
        silent_pdfs = [
            pdfs[self._is_silent_state] for pdfs in (states.forward_pdfs, states.loop_pdfs)
        ]
        return int(np.count_nonzero(~np.isin(scores.argmax(axis=1), silent_pdfs)))

    def place_exactly(self, scores: Floats, slots: Sequence[Slot]) -> list[AlignedSlot]:
        """Align all of the text, with no other speech. Empty if the frames are too few."""
        return self._word_aligner.exactly(scores, slots) or []

    def choose_words(self, scores: Floats, slots: Sequence[Slot]) -> list[str]:
        """The words of the reading that was spoken, for each slot."""
        has_choice = any(len(slot.readings) > 1 for slot in slots)
        placements = self._word_aligner.exactly(scores, slots) if has_choice else None
        if placements is None:
            return first_reading(slots)
        return [word for placement in placements for word in placement.words]

    def align(self, scores: Floats, words: Sequence[str]) -> Alignment | None:
        """Align words of the lexicon, as training will. None if they cannot fit."""
        supervision = self.lexicon.graph.compile([self.lexicon.word_ids[x] for x in words])
        if not len(scores) or not len(supervision.states):
            return None
        numerator = self._bigram.numerator(supervision)
        log_posterior = objective(scores, numerator, self._bigram.denominator)
        if not np.isfinite(log_posterior):
            return None
        graph = SearchGraph.of_supervision(
            supervision, self._bigram.states, np.log(numerator.weights)
        )
        path = viterbi(graph, scores).nodes
        states = supervision.states[path]
        is_silence = self._is_silent_state[states]
        is_new_state = np.diff(path, prepend=-1) != 0
        fit = log_posterior / max(int(np.count_nonzero(~is_silence)), 1)
        return Alignment(
            supervision, fit, self.lexicon.states.phones[states[is_new_state]], is_silence
        )

    def time_words(self, clip: Clip, slots: Sequence[Slot], text: str = "") -> list[TimedWord]:
        """Time every typed word, in order. One that was not found has a confidence of 0.

        text: the slots as they were typed, with their spaces and in any Unicode form.
        """
        text = text or " ".join(slot.typed for slot in slots)
        return typed_words(text, slots, self.place(clip, slots), clip.seconds)

    def place(self, clip: Clip, slots: Sequence[Slot]) -> list[AlignedSlot]:
        """The slots that were spoken, and the speech that the text lacks, in order of time."""
        return list(self.place_in(self._score_blocks(clip), slots))

    def _score_blocks(self, clip: Clip) -> Iterator[Floats]:
        seconds = self._model.frame_seconds
        before, after = _CONTEXT_FRAMES
        for first in count(0, _BLOCK_FRAMES):
            start = max(first - before, 0)
            scores = self.scores(
                clip.part(start * seconds, (first + _BLOCK_FRAMES + after) * seconds)
            )
            block = scores[first - start :][:_BLOCK_FRAMES]
            yield block
            if len(block) < _BLOCK_FRAMES:
                return

    def place_in(self, blocks: Iterator[Floats], slots: Sequence[Slot]) -> Iterator[AlignedSlot]:
        """Align blocks of scores in a moving window. A search starts after the last sure word."""
        seconds = self._model.frame_seconds
        scores = next(blocks)
        frames_done = 0
        slots_done = 0
        while len(scores):
            while len(scores) <= _WINDOW_FRAMES and (block := next(blocks, None)) is not None:
                scores = np.concatenate([scores, block])
            is_last = len(scores) <= _WINDOW_FRAMES
            found = self._search_window(scores[:_WINDOW_FRAMES], slots, slots_done, is_last)
            frames = len(scores)
            if not is_last:
                found, sure_seconds = _sure_part(found, (_WINDOW_FRAMES - _UNSURE_FRAMES) * seconds)
                frames = round(sure_seconds / seconds)
            delay = frames_done * seconds
            for placement in found:
                slot = placement.slot + (slots_done if placement.words else 0)
                yield placement._replace(slot=slot).retimed(partial(add, delay))
            slots_done += max((x.slot + 1 for x in found if x.words), default=0)
            frames_done += frames
            scores = scores[frames:]

    def _search_window(
        self, scores: Floats, slots: Sequence[Slot], done: int, is_last: bool
    ) -> list[AlignedSlot]:
        for reach in _REACH:
            has_more = done + reach < len(slots)
            found = self._word_aligner.loosely(
                scores, slots[done : done + reach], has_more or not is_last
            )
            extra_seconds = sum(x.end - x.start for x in found if not x.words)
            numbers = [-1, *(x.slot for x in found if x.words)]
            skips = any(after - before > _MOST_SKIPPED for before, after in pairwise(numbers))
            is_plain = (
                extra_seconds <= _MOST_EXTRA_SECONDS and not skips and numbers[-1] < reach - 1
            )
            if is_plain or not has_more:
                break
        return found


def _sure_part(found: list[AlignedSlot], limit: float) -> tuple[list[AlignedSlot], float]:
    """The placements up to the last word before `limit`, and its end. With no word, to `limit`."""
    end = max((x.end for x in found if x.words and x.end <= limit), default=0.0)
    if end < limit / 4:
        end = min((x.start for x in found if x.words and x.end > limit), default=limit)
        end = min(end, limit) if end >= limit / 4 else limit
    return [x.retimed(partial(min, end)) for x in found if x.start < end], end
