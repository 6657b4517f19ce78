"""The phones in context that can spell a transcript: Kaldi's C and L, composed with its words."""

from bisect import bisect_left
from collections.abc import Collection, Iterator, Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.types.fst import Fst

# A state of the lexicon, the number of words that have been passed, and the last phones.
_State = tuple[int, int, tuple[int, ...]]
_Arc = tuple[tuple[int, ...], float, _State]  # a window, a cost and a target
_AFTER_END = -1  # in place of a state of the lexicon, while the last phones wait for their context


class ContextGraph(NamedTuple):
    """A graph whose arcs are phones in context. It starts at state 0.

    State s has the arcs offsets[s] to offsets[s + 1].
    targets, costs: (arcs,).  windows: (arcs, context width).  final_costs: (states,).
    """

    offsets: Ints
    targets: Ints
    costs: Floats
    windows: Ints
    final_costs: Floats


class TranscriptGraphs:
    """Builds the `ContextGraph` of a transcript, with all that the lexicon allows.

    That is its pronunciations, its optional silence, and the costs of both.
    """

    def __init__(
        self, lexicon: Fst, disambiguation: Collection[int], width: int, centre: int
    ) -> None:
        """`width` and `centre` are the tree's context width and central position."""
        arcs = lexicon.arcs
        phones = np.where(np.isin(arcs.inputs, list(disambiguation)), 0, arcs.inputs)
        self.phones = np.unique(phones[phones != 0])
        by_word = Fst.of_arcs(lexicon.start, lexicon.final_costs, arcs._replace(inputs=phones))
        # Python indexes a memory view as fast as a list, which would take ten times the memory.
        self._offsets, self._final_costs, self._phones, self._words, self._costs, self._targets = (
            np.array(column).data for column in by_word[1:]
        )
        self._start = (lexicon.start, 0, (0,) * (width - 1))
        self._centre = centre

    def __call__(self, words: Sequence[int]) -> ContextGraph | None:
        """The graph of these word ids, or None if the lexicon cannot spell them."""
        states = [self._start]
        number_of = {self._start: 0}
        offsets = [0]
        rows: list[int] = []
        costs = []
        final_costs = []
        for state in states:  # the list grows on the way
            arcs: list[_Arc] = []
            try:
                final_costs.append(self._follow(state, 0.0, words, arcs))
            except RecursionError:
                raise KaldiExtError("the lexicon has a cycle without phones") from None
            for window, cost, target in arcs:
                number = number_of.setdefault(target, len(states))
                if number == len(states):
                    states.append(target)
                rows += (number, *window)
                costs.append(cost)
            offsets.append(len(costs))
        if not costs or min(final_costs) == inf:
            return None
        table = np.array(rows).reshape(len(costs), -1)
        return ContextGraph(
            np.array(offsets), table[:, 0], np.array(costs), table[:, 1:], np.array(final_costs)
        )

    def _follow(self, state: _State, cost: float, words: Sequence[int], arcs: list[_Arc]) -> float:
        """Add a state's arcs to `arcs`, with epsilons removed. Returns its final cost."""
        place, passed, history = state
        final_cost = inf
        steps = list(self._steps(place, passed, words)) if place != _AFTER_END else []
        if passed == len(words):
            ending = 0.0 if place == _AFTER_END else self._final_costs[place]
            if not any(history[self._centre :]):
                final_cost = cost + ending
            elif ending < inf:
                steps.append((0, ending, _AFTER_END, passed))
        for phone, step_cost, next_place, now_passed in steps:
            is_epsilon = not phone and next_place != _AFTER_END
            window = (*history, phone)
            target = (next_place, now_passed, history if is_epsilon else window[1:])
            if is_epsilon or not window[self._centre]:
                final_cost = min(final_cost, self._follow(target, cost + step_cost, words, arcs))
            else:
                arcs.append((window, cost + step_cost, target))
        return final_cost

    def _steps(
        self, place: int, passed: int, words: Sequence[int]
    ) -> Iterator[tuple[int, float, int, int]]:
        """The lexicon's arcs with no word or the next: phone, cost, target and words passed."""
        arc = self._offsets[place]
        end = self._offsets[place + 1]
        while arc < end and not self._words[arc]:
            yield self._phones[arc], self._costs[arc], self._targets[arc], passed
            arc += 1
        if arc < end and passed < len(words):
            arc = bisect_left(self._words, words[passed], arc, end)
            while arc < end and self._words[arc] == words[passed]:
                yield self._phones[arc], self._costs[arc], self._targets[arc], passed + 1
                arc += 1
