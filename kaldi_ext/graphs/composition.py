"""A static HCLG from an HCL with lookahead and an n-gram grammar.

As in OpenFst's lookahead composition, a path pays early for the words that it can still become,
and puts out its word as soon as only one is left.
"""

from typing import Any

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled, offsets_of
from kaldi_ext.graphs.transition_states import EPSILON, TransitionStates
from kaldi_ext.types.fst import ARC, Fst, Reachability

_SEVERAL, _NONE = -1, -2
_LEAST_MASS = 1e-12  # the cumulative sums are no more exact


@compiled
def _first_arc_from(grammar: Fst, history: int, word: int) -> int:
    low, high = grammar.offsets[history], grammar.offsets[history + 1]
    while low < high:
        middle = (low + high) // 2
        if grammar.outputs[middle] < word:
            low = middle + 1
        else:
            high = middle
    return low


@compiled
def _look_ahead(
    reachable: Reachability, state: int, grammar: Fst, masses: Floats, history: int
) -> tuple[int, float]:
    """The grammar's only arc that `state` can go on to, or _SEVERAL or _NONE; and their cost."""
    only = _NONE
    mass = 0.0
    for place in range(reachable.offsets[state], reachable.offsets[state + 1]):
        end = reachable.intervals[place, 1]
        first = _first_arc_from(grammar, history, reachable.intervals[place, 0])
        last = _first_arc_from(grammar, history, end)
        if last > first:
            only = first if only == _NONE and last == first + 1 else _SEVERAL
            mass += masses[last] - masses[first]
        if end > reachable.final_label and grammar.final_costs[history] < np.inf:
            only = _SEVERAL
            mass += np.exp(-grammar.final_costs[history])
    return only, -np.log(max(mass, _LEAST_MASS))


@compiled
def _can_reach(reachable: Reachability, state: int, word: int) -> bool:
    for place in range(reachable.offsets[state], reachable.offsets[state + 1]):
        if word < reachable.intervals[place, 1]:
            return word >= reachable.intervals[place, 0]
    return False


@compiled
def _compose(
    hcl: Fst, reachable: Reachability, grammar: Fst, masses: Floats
) -> tuple[Ints, Floats, Ints, Floats]:
    """Compose HCL and G: arc counts and final costs by state, (arcs, 3) labels and targets, costs.

    A state is one of the HCL, a history, and the word that was put out early, or 0.
    State 0 comes before the start, and has an arc to it for each history that <s> backs off to.
    """
    states = [(np.int32(-1), np.int32(grammar.start), np.int32(0))]
    paid_early = [np.float32(0)]
    numbers = {states[0]: np.int32(0)}
    arcs = [(np.int32(0), np.int32(0), np.int32(0)) for _ in range(0)]
    costs = [np.float32(0) for _ in range(0)]
    counts = [np.int32(0) for _ in range(0)]
    final_costs = [np.float32(0) for _ in range(0)]

    def add_arc(label: int, word: int, cost: float, key: tuple, paid: float) -> None:
        key = np.int32(key[0]), np.int32(key[1]), np.int32(key[2])
        if key not in numbers:
            numbers[key] = np.int32(len(states))
            states.append(key)
            paid_early.append(np.float32(paid))
        arcs.append((np.int32(label), np.int32(word), numbers[key]))
        costs.append(np.float32(cost + paid_early[numbers[key]]))

    source = 0
    while source < len(states):
        state, source_history, early_word = states[source]
        arcs_before = len(arcs)
        first, end = (hcl.offsets[state], hcl.offsets[state + 1]) if source else (0, 1)
        for arc in range(first, end):
            label, word, target = hcl.inputs[arc], hcl.outputs[arc], hcl.targets[arc]
            cost: Any = np.float64(hcl.costs[arc]) - paid_early[source]
            history: Any = source_history
            ends_word = word != 0
            if not source:
                label, word, target, cost, ends_word = 0, 0, hcl.start, 0.0, True
            elif not word and (target == state or early_word):
                if target == state or _can_reach(reachable, target, int(early_word)):
                    add_arc(label, 0, cost, (target, history, early_word), 0.0)
                continue
            elif early_word:
                if word != early_word:
                    continue
                word = 0
            elif word:
                match = _first_arc_from(grammar, history, word)
                if match == grammar.offsets[history + 1] or grammar.outputs[match] != word:
                    continue
                cost += grammar.costs[match]
                history = grammar.targets[match]
            while True:  # once for each history to back off to
                only, ahead = _look_ahead(reachable, target, grammar, masses, history)
                if only >= 0 and not word:
                    key = target, grammar.targets[only], grammar.outputs[only]
                    add_arc(label, grammar.outputs[only], cost + grammar.costs[only], key, 0.0)
                elif only != _NONE:
                    add_arc(label, word, cost, (target, history, 0), ahead)
                backoff = grammar.offsets[history]
                if not ends_word or grammar.outputs[backoff] != 0:
                    break
                cost += grammar.costs[backoff]
                history = grammar.targets[backoff]
        final_cost = hcl.final_costs[state] + grammar.final_costs[source_history]
        can_end = source != 0 and early_word == 0
        final_costs.append(np.float32(final_cost - paid_early[source] if can_end else np.inf))
        counts.append(np.int32(len(arcs) - arcs_before))
        source += 1
    return np.array(counts), np.array(final_costs), np.array(arcs), np.array(costs)


def compose_hclg(
    hcl: Fst, reachable: Reachability, grammar: Fst, trans_states: TransitionStates
) -> Fst:
    """Compose a static HCLG. `grammar` is as `grammar_of` makes it, with the labels of `hcl`."""
    probs = np.where(grammar.outputs == 0, 0, np.exp(-grammar.costs, dtype=float))
    masses = np.append(0, np.cumsum(probs))
    counts, final_costs, arcs, costs = _compose(hcl, reachable, grammar, masses)
    inputs, outputs, targets = arcs.T
    inputs[trans_states.of_labels(inputs) == EPSILON] = 0  # the disambiguation symbols
    records = np.rec.fromarrays([inputs, outputs, costs, targets], dtype=ARC).view(np.ndarray)
    return Fst.of_records(0, offsets_of(counts), final_costs, records)
