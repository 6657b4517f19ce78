"""LF-MMI supervision: the paths by which a decoding graph says the words of a transcript.

The graph may be an HCL or an HCLG. Labels above the transition-ids are disambiguation symbols.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from kaldi_ext.arrays import Bools, Ints, compiled, inlined
from kaldi_ext.graphs.transition_states import EPSILON, SELF_LOOP, TransitionStates
from kaldi_ext.types.fst import Fst

START = -1
_NO_WORD = np.iinfo(np.int32).max


class SupervisionGraph(NamedTuple):
    """The sequences of transition states that say a transcript, each by exactly one path.

    states, is_final: (nodes,).  sources, targets: (arcs,); a source may be START.
    """

    states: Ints
    is_final: Bools
    sources: Ints
    targets: Ints

    @classmethod
    def linear(cls, trans_states: Ints, is_optional: Bools | None = None) -> "SupervisionGraph":
        """A graph of states in a row. A path may skip an optional one, but not two at once."""
        nodes = np.arange(len(trans_states), dtype=np.int32)
        if is_optional is None:
            is_optional = np.zeros(len(trans_states), bool)
        follows_optional = np.append(False, is_optional[:-1])
        sources = np.append(nodes[follows_optional] - 2, nodes - 1)
        targets = np.append(nodes[follows_optional], nodes)
        is_final = nodes == len(trans_states) - 1
        is_final[-2:-1] = is_optional[-1:]
        order = np.argsort(targets, kind="stable")
        return cls(trans_states, is_final, sources[order], targets[order])


class _Lookahead(NamedTuple):
    """Each state's lowest and highest next word, and whether it can do without one."""

    lowest: Ints
    highest: Ints
    can_end: Bools


class SupervisionCompiler:
    """Makes each transcript's supervision from a decoding graph, as Kaldi's training graphs are."""

    def __init__(self, graph: Fst, trans_states: TransitionStates) -> None:
        self.fst = graph
        self._trans_states = trans_states
        self._lookahead = _Lookahead(*_look_ahead(graph))

    def word_ids(self) -> set[int]:
        """The words that the graph can put out."""
        return set(np.unique(self.fst.outputs).tolist()) - {0}

    def successors(self) -> Bools:
        """(phone limit, transition states): which may follow which phone. Row 0 is the start."""
        trans_states = self._trans_states
        return _successors(
            self.fst, trans_states.of_label, trans_states.phones, trans_states.phone_limit
        )

    def compile(self, words: Sequence[int]) -> SupervisionGraph:
        """The supervision of these words. It has no nodes if the graph cannot say them."""
        arcs, is_final = _compose(
            self.fst, self._lookahead, self._trans_states.of_label, np.array(words, np.int32)
        )
        is_useful = _reaches_end(arcs, is_final)[arcs[:, 2]]
        return _determinise(arcs[is_useful], is_final)


@inlined
def _trans_state(of_label: Ints, label: int) -> int:
    return of_label[label] if label < len(of_label) else EPSILON


@compiled
def _look_ahead(graph: Fst) -> tuple[Ints, Ints, Bools]:
    lowest = np.full(len(graph.final_costs), _NO_WORD, np.int32)
    highest = np.zeros(len(graph.final_costs), np.int32)
    can_end = graph.final_costs < np.inf
    changed = True
    while changed:
        changed = False
        for state in range(len(lowest) - 1, -1, -1):
            before = lowest[state], highest[state], can_end[state]
            for arc in range(graph.offsets[state], graph.offsets[state + 1]):
                word = graph.outputs[arc]
                target = graph.targets[arc]
                lowest[state] = min(lowest[state], word if word else lowest[target])
                highest[state] = max(highest[state], word if word else highest[target])
                can_end[state] |= word == 0 and can_end[target]
            changed |= before != (lowest[state], highest[state], can_end[state])
    return lowest, highest, can_end


@compiled
def _successors(graph: Fst, of_label: Ints, phones: Ints, phone_limit: int) -> Bools:
    # Each state is searched once for each phone that leads to it, so first list those by phone.
    first_arc = np.full(phone_limit, -1, np.int32)
    next_arc = np.empty(len(graph.inputs), np.int32)
    for arc in range(len(graph.inputs)):
        trans_state = _trans_state(of_label, graph.inputs[arc])
        if trans_state >= 0:
            next_arc[arc] = first_arc[phones[trans_state]]
            first_arc[phones[trans_state]] = arc

    allowed = np.zeros((phone_limit, len(phones)), np.bool_)
    searched_for = np.full(len(graph.final_costs), -1, np.int32)
    waiting = [graph.start]
    for phone in range(phone_limit):
        arc = first_arc[phone]
        while arc >= 0:
            waiting.append(graph.targets[arc])
            arc = next_arc[arc]
        while waiting:
            state = waiting.pop()
            if searched_for[state] == phone:
                continue
            searched_for[state] = phone
            for arc in range(graph.offsets[state], graph.offsets[state + 1]):
                trans_state = _trans_state(of_label, graph.inputs[arc])
                if trans_state >= 0:
                    allowed[phone, trans_state] = True
                elif trans_state == EPSILON:
                    waiting.append(graph.targets[arc])
    return allowed


@compiled
def _compose(graph: Fst, lookahead: _Lookahead, of_label: Ints, words: Ints) -> tuple[Ints, Bools]:
    """The composition with `words`: (arcs, 3) source, transition state and target; and finals."""
    pairs = [(graph.start, 0)]
    numbers = {graph.start: 0}
    arcs = [(0, EPSILON, 0)]
    source = 0
    while source < len(pairs):
        state, done = pairs[source]
        for arc in range(graph.offsets[state], graph.offsets[state + 1]):
            trans_state: Any = np.int64(_trans_state(of_label, graph.inputs[arc]))
            word = graph.outputs[arc]
            if trans_state == SELF_LOOP or (word and (done == len(words) or word != words[done])):
                continue
            now_done = done + 1 if word else done
            target: Any = np.int64(graph.targets[arc])  # the items of a list share one type
            if now_done == len(words):
                is_promising = lookahead.can_end[target]
            else:
                is_promising = (
                    lookahead.lowest[target] <= words[now_done] <= lookahead.highest[target]
                )
            if is_promising:
                key = now_done * len(graph.final_costs) + target
                if key not in numbers:
                    numbers[key] = len(pairs)
                    pairs.append((target, now_done))
                arcs.append((source, trans_state, numbers[key]))
        source += 1
    words_done = np.array([done for _, done in pairs])
    is_final = np.array([graph.final_costs[state] < np.inf for state, _ in pairs])
    is_final &= words_done == len(words)
    return np.array(arcs), is_final


@compiled
def _reaches_end(arcs: Ints, is_final: Bools) -> Bools:
    is_alive = is_final.copy()
    changed = True
    while changed:
        changed = False
        for arc in range(len(arcs) - 1, -1, -1):
            if is_alive[arcs[arc, 2]] and not is_alive[arcs[arc, 0]]:
                is_alive[arcs[arc, 0]] = True
                changed = True
    return is_alive


def _determinise(arcs: Ints, is_final: Bools) -> SupervisionGraph:
    """Determinise the arcs. A node is a transition state and the set of graph states after it.

    A language model's back-off gives several paths for the same phones. Counted more than once,
    they would lift the numerator above the denominator.
    """
    epsilon_arcs = defaultdict(list)
    trans_state_arcs = defaultdict(list)
    for source, trans_state, target in arcs.tolist():
        if trans_state == EPSILON:
            epsilon_arcs[source].append(target)
        else:
            trans_state_arcs[source].append((trans_state, target))

    def closure(states: Iterable[int]) -> frozenset[int]:
        reached = set(states)
        waiting = list(reached)
        while waiting:
            new = set(epsilon_arcs[waiting.pop()]) - reached
            reached |= new
            waiting += new
        return frozenset(reached)

    nodes: dict[tuple[int, frozenset[int]], int] = {}
    links = []
    unexplored = [(START, closure([0]))]
    while unexplored:
        node, states = unexplored.pop()
        targets_by_trans_state = defaultdict(list)
        for state in states:
            for trans_state, target in trans_state_arcs[state]:
                targets_by_trans_state[trans_state].append(target)
        for trans_state, targets in sorted(targets_by_trans_state.items()):
            key = trans_state, closure(targets)
            if key not in nodes:
                nodes[key] = len(nodes)
                unexplored.append((nodes[key], key[1]))
            links.append((node, nodes[key]))
    return SupervisionGraph(
        states=np.array([trans_state for trans_state, _ in nodes], np.int32),
        is_final=np.array([is_final[list(states)].any() for _, states in nodes], bool),
        sources=np.array([source for source, _ in links], np.int32),
        targets=np.array([target for _, target in links], np.int32),
    )
