"""The graph of a text in which a slot has several readings, and a word several pronunciations.

A node is a phone after another phone. Paths meet in junctions, one for each place and last phone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled, offsets_of
from kaldi_ext.graphs.transition_states import TransitionStates
from kaldi_ext.hmm.viterbi import ScoredArcs, SearchGraph

Pronunciations = Sequence[tuple[int, ...]]  # of a word, as phones
Reading = Sequence[Pronunciations]

ANY_SPEECH = 0  # in place of a phone: speech that the text lacks, or whose phones are unknown
PAUSE = -1  # in place of a slot
EXTRA_SPEECH = -2
_EXTRA_SPEECH_SCORE = -10.0  # for entering it
_LATER_READING_SCORE = -1.0  # so that the first of those that sound alike wins
_SKIPPED_SLOT_SCORE = -0.02  # so that the nearest of two like passages wins
_MOST_PASSED = 16  # junctions that are carried over optional slots; a path from others pauses


class TextGraph(NamedTuple):
    """A text's search graph, with the slot, the reading and the phone of each node, as (nodes,).

    The graph's pdfs are pools of the model's: pool p has pdfs[offsets[p] : offsets[p + 1]].
    Each phone in context has two pools, for its first and its further frames. Pool 0 is ANY_SPEECH.
    """

    search: SearchGraph
    slots: Ints
    readings: Ints
    phones: Ints
    offsets: Ints
    pdfs: Ints


@compiled
def pool_scores(offsets: Ints, pdfs: Ints, scores: Floats, any_speech: Floats) -> Floats:
    """(frames, pools): the best of each pool's (frames, pdfs) scores. any_speech: (frames,)."""
    pooled = np.full((len(scores), len(offsets) - 1), -np.inf, scores.dtype)
    pooled[:, ANY_SPEECH] = any_speech
    for t in range(len(scores)):
        for pool in range(1, len(offsets) - 1):
            for place in range(offsets[pool], offsets[pool + 1]):
                pooled[t, pool] = max(pooled[t, pool], scores[t, pdfs[place]])
    return pooled


class PhoneContexts:
    """The states of each phone after each other. With triphones there are several."""

    def __init__(self, states: TransitionStates, successors: np.ndarray, silence: int) -> None:
        self.states = states
        self.silence = silence
        self._successors = successors
        self._known: dict[tuple[int, int], Ints] = {}

    def states_of(self, previous: int, phone: int) -> Ints:
        if (previous, phone) not in self._known:
            is_phone = self.states.phones == phone
            fits = is_phone & self._successors[previous]
            self._known[previous, phone] = np.flatnonzero(fits if fits.any() else is_phone)
        return self._known[previous, phone]


Frontier = list[tuple[int, int, float]]  # junctions, each with its last phone and a score


class TextGraphBuilder:
    """Builds a text's graph. A slot earns `phone_bonus` for each phone of its shortest reading."""

    def __init__(self, contexts: PhoneContexts, phone_bonus: float, allows_extra: bool) -> None:
        self._contexts = contexts
        self._phone_bonus = phone_bonus
        self._allows_extra = allows_extra
        self._columns: dict[tuple[int, int], int] = {}
        self._nodes: list[tuple[int, int, int, int]] = []
        self._arcs: list[tuple[int, int, float]] = []
        self._places: list[int] = []  # the slots done at each junction, or -1 inside a slot
        self._entries: list[int] = []  # the junction after the pause at each place
        self._frontier: Frontier = []
        self._add_pause(allows_extra)

    @property
    def num_nodes(self) -> int:
        return len(self._nodes)

    def _junction(self, place: int = -1) -> int:
        self._places.append(place)
        return len(self._places) - 1

    def _add_phone(self, frontier: Frontier, phone: int, end: int, slot: int, reading: int) -> None:
        for source, previous, score in frontier:
            context = previous or self._contexts.silence, phone
            column = phone and self._columns.setdefault(context, len(self._columns) + 1)
            self._arcs.append((source, len(self._nodes), score))
            self._nodes.append((column, end, slot, reading))

    def _add_pause(self, allows_extra: bool) -> None:
        silence = self._contexts.silence
        entry = self._junction(len(self._entries))
        self._entries.append(entry)
        self._frontier.append((entry, silence, 0.0))
        self._add_phone(self._frontier, silence, entry, PAUSE, 0)
        if allows_extra:
            node = len(self._nodes)
            self._arcs += [(end, node, x + _EXTRA_SPEECH_SCORE) for end, _, x in self._frontier]
            self._nodes.append((ANY_SPEECH, entry, EXTRA_SPEECH, 0))

    def _add_word(
        self,
        frontier: Frontier,
        word: Pronunciations,
        reading: int,
        ends: dict[int, int],
        place: int,
    ) -> Frontier:
        """Add a word after `frontier`. `ends` gains a junction at `place` for each last phone."""
        slot = len(self._entries) - 1
        for phones in word:
            here = frontier
            for phone in phones[:-1]:
                junction = self._junction()
                self._add_phone(here, phone, junction, slot, reading)
                here = [(junction, phone, 0.0)]
            if phones[-1] not in ends:
                ends[phones[-1]] = self._junction(place)
            self._add_phone(here, phones[-1], ends[phones[-1]], slot, reading)
        return [(junction, phone, 0.0) for phone, junction in ends.items()]

    def add_slot(self, readings: Sequence[Reading]) -> None:
        """Add a slot. An empty reading may stand for a sound, so extra speech may follow it."""
        slot = len(self._entries) - 1
        silence = self._contexts.silence
        shortest = min(sum(min(map(len, word)) for word in reading) for reading in readings)
        ends: dict[int, int] = {}
        passed: Frontier = []
        for number, reading in enumerate(readings):
            bonus = self._phone_bonus * shortest + (_LATER_READING_SCORE if number else 0)
            frontier = [(end, phone, score + bonus) for end, phone, score in self._frontier]
            if not reading:
                passed = frontier
                continue
            for word in reading[:-1]:
                frontier = self._add_word(frontier, word, number, {}, -1)
                pause = self._junction()
                self._add_phone(frontier, silence, pause, slot, number)
                frontier.append((pause, silence, 0.0))
            self._add_word(frontier, reading[-1], number, ends, slot + 1)
        self._frontier = [(junction, phone, 0.0) for phone, junction in ends.items()]
        self._frontier += passed[-_MOST_PASSED:]
        self._add_pause(self._allows_extra or bool(passed))

    def _skip_arcs(self, skip_score: float) -> ScoredArcs:
        """Epsilons from each pause to all later places, along a chain of further junctions."""
        arcs = []
        for link, entry in enumerate(self._entries, len(self._places)):
            arcs += [(link, entry, 0.0), (entry, link, skip_score)]
            arcs.append((link, link + 1, _SKIPPED_SLOT_SCORE))
        return _scored(arcs[:-1])

    def graph(self, skip_score: float, early_end_score: float) -> TextGraph:
        """The graph, with these scores for passing over slots and for ending before the last."""
        states = self._contexts.states
        variants = [self._contexts.states_of(*context) for context in self._columns]
        pools = [pdfs[own] for own in variants for pdfs in (states.forward_pdfs, states.loop_pdfs)]
        columns, junctions, slots, readings = np.array(self._nodes, np.int32).T
        is_end = np.array(self._places) == len(self._entries) - 1
        final_scores = np.where(is_end, 0.0, early_end_score)
        search = SearchGraph(
            forward_pdfs=np.maximum(2 * columns - 1, ANY_SPEECH),
            loop_pdfs=2 * columns,
            junctions=junctions,
            final_scores=np.append(final_scores, np.full(len(self._entries), -np.inf)),
            arcs=_scored(self._arcs),
            epsilons=self._skip_arcs(skip_score),
        )
        offsets = offsets_of([0, *map(len, pools)])
        phones = np.array([ANY_SPEECH, *(phone for _, phone in self._columns)])[columns]
        return TextGraph(search, slots, readings, phones, offsets, np.concatenate(pools))


def _scored(arcs: Sequence[tuple[int, int, float]]) -> ScoredArcs:
    return ScoredArcs(*map(np.array, zip(*arcs, strict=True)))
