"""Choosing a word's pronunciations from recordings of it.

Candidates are the guesses from its spelling, and what a few edits make of them. They are chosen
greedily, each for what it adds to the likelihood of the recordings that it fits best.
"""

from collections.abc import Collection, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Bools, Floats, Ints
from kaldi_ext.graphs.hcl import PhoneHmms
from kaldi_ext.graphs.supervision import START, SupervisionGraph
from kaldi_ext.hmm.viterbi import SearchGraph, viterbi
from kaldi_ext.lexicon.g2p.joint_sequence import G2PHypothesis, Sounds
from kaldi_ext.lexicon.positions import WordPositions

_EDIT_COST = 4.0
_MAX_EDITS = 3
_SOUNDS_PER_EDIT = 3  # a short word would soon be another word
_GUESS_SCALE = 0.5  # of the costs of guesses, against the network's scores
_LEAST_GAIN = 1.0


class SpokenWord(NamedTuple):
    """A recorded word: its (frames, pdfs) scores with its pauses, and the phones on either side."""

    scores: Floats
    left: int
    right: int


class SpokenSentence(NamedTuple):
    """A recording, cut into its words. is_pause: (frames,)."""

    words: list[SpokenWord]
    is_pause: Bools


def _edits(sounds: Sounds, alphabet: Collection[int]) -> set[Sounds]:
    """The pronunciations that one substitution, insertion or deletion makes of `sounds`."""
    middles = [(), *((sound,) for sound in alphabet)]
    cuts = [(at, at + size) for at in range(len(sounds) + 1) for size in (0, 1)]
    edited = {sounds[:first] + middle + sounds[end:] for first, end in cuts for middle in middles}
    return edited - {sounds, ()}


class PronunciationChooser:
    def __init__(
        self, hmms: PhoneHmms, positions: WordPositions, silence: int, alphabet: Collection[int]
    ) -> None:
        """Choose among pronunciations that are made of the sounds of `alphabet`."""
        self._hmms = hmms
        self._positions = positions
        self._silence = silence
        self._alphabet = alphabet

    def _search_graph(self, states: Ints, is_optional: Bools) -> SearchGraph:
        """A linear graph for each row of (rows, length) states, side by side."""
        _, is_final, sources, targets = SupervisionGraph.linear(states[0], is_optional)
        firsts = np.arange(0, states.size, states.shape[1])[:, None]
        sources = np.where(sources == START, START, firsts + sources).ravel()
        targets = (firsts + targets).ravel()
        rows = SupervisionGraph(states.ravel(), np.tile(is_final, len(states)), sources, targets)
        return SearchGraph.of_supervision(rows, self._hmms.states, np.zeros(len(sources)))

    def _word_states(self, phones: Ints, left: int, right: int) -> Ints:
        """(rows, length + 1): the states of (rows, length) phones, and of a pause after them."""
        edge = np.ones((len(phones), 1), phones.dtype)
        word = self._hmms.in_a_row(np.hstack([left * edge, phones, right * edge]))
        pause = np.column_stack(np.broadcast_arrays(phones[:, -1], self._silence, right))
        return np.hstack([word, self._hmms.in_a_row(pause)])

    def _pause_state(self, left: int, right: int) -> Ints:
        return self._hmms.in_a_row(np.array([left, self._silence, right]))

    def find_words(self, scores: Floats, words: Sequence[Sounds]) -> SpokenSentence | None:
        """Cut (frames, pdfs) scores into these words. None if the frames are too few."""
        phones = [self._positions.placed(np.array(sounds)) for sounds in words]
        lefts = [self._silence, *(row[-1] for row in phones)]
        rights = [*(row[0] for row in phones), self._silence]
        parts = [self._pause_state(0, rights[0])]
        for number, row in enumerate(phones):
            parts.append(self._word_states(row[None], lefts[number], rights[number + 1])[0])
        pauses = np.cumsum([len(part) for part in parts]) - 1
        is_optional = np.isin(np.arange(pauses[-1] + 1), pauses)
        path = viterbi(self._search_graph(np.concatenate(parts)[None], is_optional), scores).nodes
        if not len(path):
            return None
        has_pause = np.isin(pauses, path)
        spoken = [
            SpokenWord(
                scores[(path >= pauses[number]) & (path <= pauses[number + 1])],
                self._silence if has_pause[number] else lefts[number],
                self._silence if has_pause[number + 1] else rights[number + 1],
            )
            for number in range(len(words))
        ]
        return SpokenSentence(spoken, is_optional[path])

    def _fits(self, candidates: Sequence[Sounds], spoken: Sequence[SpokenWord]) -> Floats:
        """(candidates, recordings): the log-likelihood of each recording under each candidate."""
        fits = np.empty((len(candidates), len(spoken)))
        by_length = sorted(range(len(candidates)), key=lambda number: len(candidates[number]))
        for length, group in groupby(by_length, lambda number: len(candidates[number])):
            numbers = list(group)
            phones = self._positions.placed(np.array([candidates[number] for number in numbers]))
            is_optional = np.array([True, *[False] * length, True])
            pause = np.tile(self._pause_state(0, phones[0, 0]), (len(phones), 1))
            for column, (scores, left, right) in enumerate(spoken):
                states = np.hstack([pause, self._word_states(phones, left, right)])
                end_scores = viterbi(self._search_graph(states, is_optional), scores).end_scores
                fits[numbers, column] = end_scores[1:].reshape(states.shape).max(axis=1)
        return fits

    def _edited(self, start: G2PHypothesis, spoken: Sequence[SpokenWord]) -> list[G2PHypothesis]:
        """The steps of a climb from `start`, while an edit gains more than it costs."""
        climb = [start]
        fit = self._fits([start.sounds], spoken).sum()
        for _ in range(min(_MAX_EDITS, len(start.sounds) // _SOUNDS_PER_EDIT)):
            edits = sorted(_edits(climb[-1].sounds, self._alphabet))
            fits = self._fits(edits, spoken).sum(axis=1)
            if not fits.max() > fit + _EDIT_COST:
                break
            fit = fits.max()
            climb.append(G2PHypothesis(edits[fits.argmax()], climb[-1].cost + _EDIT_COST))
        return climb[1:]

    def choose(
        self, guesses: Sequence[G2PHypothesis], spoken: Sequence[SpokenWord], count: int
    ) -> list[Sounds]:
        """Up to `count` pronunciations that explain the recordings, the most useful first."""
        pool = [G2PHypothesis(sounds, _GUESS_SCALE * cost) for sounds, cost in guesses]
        fits = self._fits([guess.sounds for guess in pool], spoken)
        costs = np.array([guess.cost for guess in pool])
        for columns in [list(range(len(spoken))), *([n] for n in range(len(spoken)))]:
            start = pool[np.argmax(fits[:, columns].sum(axis=1) - costs)]
            pool += self._edited(start, [spoken[column] for column in columns])

        fits = self._fits([guess.sounds for guess in pool], spoken)
        costs = np.array([guess.cost for guess in pool])
        explained = fits.min(axis=0, where=np.isfinite(fits), initial=np.inf)
        chosen: list[Sounds] = []
        for _ in range(count):
            gains = np.maximum(fits - explained, 0).sum(axis=1) - costs
            if chosen and gains.max() < _LEAST_GAIN:
                break
            chosen.append(pool[gains.argmax()].sounds)
            explained = np.maximum(explained, fits[gains.argmax()])
        return chosen
