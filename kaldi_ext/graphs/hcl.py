"""Building Kaldi's HCL, from transition-ids to words, for left biphones or triphones.

Nothing is determinised, so homophones need no disambiguation symbols.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Bools, Ints
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.graphs.transition_states import SELF_LOOP, TransitionStates
from kaldi_ext.types.fst import Arcs, Fst
from kaldi_ext.types.transitions import TransitionModel
from kaldi_ext.types.tree import Tree

Phones = tuple[int, ...]
_NO_TRANS_STATE = -1
PAUSE_COST = math.log(2)  # of a pause after a word, and of none
# The places in the tree of pronunciations that are not inside a word.
_BEFORE_WORD, _AFTER_WORD, _AFTER_PIECE, _EXIT = range(4)


class LexiconEntry(NamedTuple):
    """One way to say a word. `cost` is what it pays beyond the word's likeliest.

    is_continued: it is a piece that does not end its word, so no pause follows it.
    """

    word: int
    phones: Phones
    cost: float = 0.0
    is_continued: bool = False


class PhoneHmms:
    """A chain model's HMM for each phone in each context.

    table: (phones, left phones, right phones), transition states. Left biphones have one right.
    """

    def __init__(self, tree: Tree, transitions: TransitionModel) -> None:
        self.states = states = TransitionStates.of(transitions)
        self.has_right_context = tree.context_width - tree.central_position > 1
        tree = tree.as_triphones()
        if (tree.context_width, tree.central_position) != (3, 1):
            raise KaldiExtError("its context is wider than one phone on each side")
        lefts = np.append(0, np.unique(states.phones))
        rights = lefts if self.has_right_context else lefts[:1]
        self.table = np.zeros((states.phone_limit, states.phone_limit, rights[-1] + 1), np.int32)
        for phone in lefts[1:]:
            windows = np.stack(np.meshgrid(lefts, phone, rights), axis=-1).reshape(-1, 3)
            self.table[phone, windows[:, 0], windows[:, 2]] = states.in_windows(tree, windows)
        self.entering_labels = np.flatnonzero(states.of_label >= 0)
        self.looping_labels = np.flatnonzero(states.of_label == SELF_LOOP)
        self.label_costs = np.append(0, -transitions.log_probs[1:])

    def successors(self) -> Bools:
        """(phone limit, transition states): which may follow which phone. Row 0 is the start."""
        phones = np.unique(self.states.phones)
        lefts = np.append(0, phones)
        rights = lefts if self.has_right_context else lefts[:1]
        allowed = np.zeros((self.states.phone_limit, len(self.states.phones)), bool)
        for left in lefts:
            allowed[left, self.table[phones[:, None], left, rights]] = True
        return allowed

    def in_a_row(self, phones: Ints) -> Ints:
        """(..., n - 2): the transition states of (..., n) phones. The outer two are context."""
        rights = phones[..., 2:] if self.has_right_context else 0
        return self.table[phones[..., 1:-1], phones[..., :-2], rights]


class _PhoneArc(NamedTuple):
    phone: int  # or 0
    word: int
    cost: float
    target: int


def _shared_length(first: Phones, second: Phones) -> int:
    differences = (n for n, (a, b) in enumerate(zip(first, second, strict=False)) if a != b)
    return next(differences, min(len(first), len(second)))


def _phone_graph(
    entries: Iterable[LexiconEntry], silence: int, after_pause: int
) -> dict[int, list[_PhoneArc]]:
    """Kaldi's L. Words share their beginnings until each is alone, and then their endings."""
    ordered = sorted(entries, key=lambda entry: entry.phones)
    shared = [0, *(_shared_length(a.phones, b.phones) for a, b in pairwise(ordered)), 0]
    arcs: dict[int, list[_PhoneArc]] = defaultdict(list)
    arcs[_AFTER_WORD] = [_PhoneArc(phone, 0, PAUSE_COST, after_pause) for phone in (0, silence)]
    arcs[_AFTER_PIECE] = [_PhoneArc(0, 0, 0, after_pause)]
    later: dict[tuple[int, int], int] = {}  # the place after a place and a phone
    earlier: dict[tuple[int, int], int] = {}  # and the one before a phone and a place
    for (word, phones, cost, is_continued), neighbours in zip(
        ordered, pairwise(shared), strict=True
    ):
        telling = min(max(neighbours), len(phones) - 1)
        source = _BEFORE_WORD
        target = _AFTER_PIECE if is_continued else _AFTER_WORD
        for phone in phones[:telling]:
            if (source, phone) not in later:
                later[source, phone] = _EXIT + 1 + len(later) + len(earlier)
                arcs[source].append(_PhoneArc(phone, 0, 0, later[source, phone]))
            source = later[source, phone]
        for phone in reversed(phones[telling + 1 :]):
            if (phone, target) not in earlier:
                earlier[phone, target] = _EXIT + 1 + len(later) + len(earlier)
                arcs[earlier[phone, target]].append(_PhoneArc(phone, 0, 0, target))
            target = earlier[phone, target]
        arcs[source].append(_PhoneArc(phones[telling], word, cost, target))
    return arcs


class _State(NamedTuple):
    """A place of the phone graph in context. A triphone is `pending` until the next phone is known.

    As in Kaldi's graphs, the self-loop of a `trans_state` comes after the arc that enters it.
    """

    place: int
    left: int
    pending: int = 0
    trans_state: int = _NO_TRANS_STATE


def _expand(
    phone_graph: dict[int, list[_PhoneArc]], hmms: PhoneHmms, starts: Sequence[_State]
) -> tuple[list[_State], Arcs]:
    """Expand L into HCL, by giving each phone its HMM. The states begin with `starts`."""
    states = list(starts)
    numbers = {state: number for number, state in enumerate(states)}
    rows = []  # source, transition state, word, cost, target

    def after(state: _State, phone: int, place: int) -> _State:
        if not hmms.has_right_context:
            return _State(place, phone, 0, hmms.table.item(phone, state.left, 0))
        if not state.pending:
            return _State(place, state.left, phone)
        return _State(
            place, state.pending, phone, hmms.table.item(state.pending, state.left, phone)
        )

    def add_arc(source: int, word: int, cost: float, target: _State) -> None:
        number = numbers.setdefault(target, len(states))
        if number == len(states):
            states.append(target)
        rows.append((source, target.trans_state, word, cost, number))

    for source, state in enumerate(states):  # the list grows
        for phone, word, cost, place in phone_graph[state.place]:
            if phone:
                add_arc(source, word, cost, after(state, phone, place))
            else:
                add_arc(source, word, cost, _State(place, state.left, state.pending))
        if state.place == _BEFORE_WORD and state.pending:
            add_arc(source, 0, 0, after(state, 0, _EXIT))

    table = np.array(rows)
    sources, trans_states, words, _, targets = table.astype(np.int32).T
    inputs = np.where(trans_states == _NO_TRANS_STATE, 0, hmms.entering_labels[trans_states])
    moves = Arcs(sources, inputs, words, table[:, 3] + hmms.label_costs[inputs], targets)
    entered = np.array([state.trans_state for state in states])
    looping = np.flatnonzero(entered != _NO_TRANS_STATE)
    inputs = hmms.looping_labels[entered[looping]]
    loops = Arcs(looping, inputs, np.zeros_like(looping), hmms.label_costs[inputs], looping)
    return states, Arcs.joined(moves, loops)


def build_hcl(entries: Iterable[LexiconEntry], hmms: PhoneHmms, silence: int) -> Fst:
    """An HCL for any sequence of the words, with an optional `silence` around each."""
    phone_graph = _phone_graph(entries, silence, _BEFORE_WORD)
    states, arcs = _expand(phone_graph, hmms, [_State(_AFTER_WORD, 0)])
    is_final = [state.place in (_BEFORE_WORD, _EXIT) and not state.pending for state in states]
    return Fst.of_arcs(0, np.where(is_final, 0, np.inf), arcs)


def _most_alike(left: int, others: Ints, hmms: PhoneHmms) -> int:
    """The phone of `others` that acts most like `left` as a left context."""
    agreement = (hmms.table[:, others, 0] == hmms.table[:, [left], 0]).sum(axis=0)
    return left if left in others else int(others[agreement.argmax()])


def extend_hcl(
    graph: Fst, left_phones: Bools, entries: Iterable[LexiconEntry], hmms: PhoneHmms, silence: int
) -> Fst:
    """Add words to an HCL of left biphones. Its own paths keep their costs.

    Its final states lie between words. left_phones: (final states, phones), those before each.
    Each leads into the new words, and each end of a new word goes on as a final state does.
    """
    finals = np.flatnonzero(graph.is_final)
    lefts, start_of_final = np.unique(left_phones.argmax(axis=1), return_inverse=True)
    starts = [_State(_BEFORE_WORD, left) for left in lefts.tolist()]
    states, new = _expand(_phone_graph(entries, silence, _EXIT), hmms, starts)
    first_new = graph.num_states
    new = new._replace(sources=new.sources + first_new, targets=new.targets + first_new)
    epsilons = np.zeros(len(finals), np.int32)
    ways_in = Arcs(
        finals, epsilons, epsilons, graph.final_costs[finals], first_new + start_of_final
    )

    old = graph.arcs
    onward = Arcs.joined(old.select(graph.is_final[old.sources]), ways_in)
    trans_states = hmms.states.of_labels(onward.inputs)
    is_pause = (trans_states >= 0) & (hmms.states.phones[trans_states] == silence)
    onward = onward.select((trans_states != SELF_LOOP) & ~is_pause)
    known_lefts = np.flatnonzero(left_phones.any(axis=0))
    final_costs = np.append(graph.final_costs, np.full(len(states), np.inf))
    ways_out = []
    for number, state in enumerate(states, first_new):
        if state.place == _EXIT:
            twin = finals[left_phones[:, _most_alike(state.left, known_lefts, hmms)].argmax()]
            arcs = onward.select(onward.sources == twin)
            costs = arcs.costs - graph.final_costs[twin]
            ways_out.append(arcs._replace(sources=np.full(len(costs), number), costs=costs))
            final_costs[number] = 0
    return Fst.of_arcs(graph.start, final_costs, Arcs.joined(old, ways_in, new, *ways_out))
