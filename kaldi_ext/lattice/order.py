"""The topological order of a lattice's states, and their times."""

from dataclasses import replace

import numpy as np

from kaldi_ext.arrays import Ints, compiled
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.types.lattice import FINAL, Lattice

_UNSEEN, _OPEN, _DEAD, _ALIVE = range(4)


def sort_lattice(lattice: Lattice) -> Lattice:
    """Drop states that lie on no path, and number the rest so that every arc goes forward.

    The result starts at state 0, or is empty. The other lattice algorithms need this form.
    """
    order = np.zeros(0, np.int64)
    if lattice.start >= 0:
        order, has_cycle = _useful_states(lattice.first_arcs, lattice.target, lattice.start)
        if has_cycle:
            raise KaldiExtError("the lattice has a cycle")
    if ((lattice.target > lattice.source) | (lattice.target == FINAL)).all():
        if len(order) == lattice.num_states:
            return lattice
        order.sort()
    number = np.full(lattice.num_states + 1, -2, np.int32)
    number[order], number[FINAL] = np.arange(len(order)), FINAL
    source, target = number[lattice.source], number[lattice.target]
    kept = np.flatnonzero((source >= 0) & (target >= FINAL))
    start = 0 if len(order) else -1
    renumbered = replace(lattice, num_states=len(order), start=start, source=source, target=target)
    return renumbered.select(kept[np.argsort(source[kept], kind="stable")])


@compiled
def _useful_states(first_arcs: Ints, target: Ints, start: int) -> tuple[Ints, bool]:
    """Depth-first search: the states on a path, in topological order, and if there is a cycle."""
    status = np.full(len(first_arcs) - 1, _UNSEEN, np.int8)
    reaches_end = np.zeros(len(status), np.bool_)
    next_arc, stack = first_arcs.copy(), np.empty(len(status), np.int64)
    order, placed = np.empty_like(stack), len(status)
    stack[0], status[start], depth = start, _OPEN, 1
    while depth:
        state = stack[depth - 1]
        if next_arc[state] == first_arcs[state + 1]:
            depth -= 1
            status[state] = _ALIVE if reaches_end[state] else _DEAD
            if reaches_end[state]:
                placed -= 1
                order[placed] = state
            continue
        following = target[next_arc[state]]
        if following == FINAL or status[following] >= _DEAD:
            reaches_end[state] |= following == FINAL or status[following] == _ALIVE
            next_arc[state] += 1
        elif status[following] == _OPEN:
            return order[:0], True
        else:
            stack[depth], status[following] = following, _OPEN
            depth += 1
    return order[placed:], False


def arc_times(lattice: Lattice) -> tuple[Ints, int]:
    """The first frame of each arc of a sorted lattice, and the length of its paths."""
    times = _state_times(lattice.source, lattice.target, lattice.offsets, lattice.num_states)
    starts = times[lattice.source]
    if (starts + np.diff(lattice.offsets) != times[lattice.target]).any():
        raise KaldiExtError("the lattice's paths differ in length")
    return starts, int(times[FINAL])


@compiled
def _state_times(source: Ints, target: Ints, offsets: Ints, num_states: int) -> Ints:
    times = np.zeros(num_states + 1, np.int64)  # the last entry is FINAL's
    for arc in range(len(source)):
        times[target[arc]] = times[source[arc]] + offsets[arc + 1] - offsets[arc]
    return times
