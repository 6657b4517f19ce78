"""The phone contexts in which a decoding graph uses each transition state."""

from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Bools, Ints, compiled
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.graphs.transition_states import TransitionStates
from kaldi_ext.types.fst import Fst

UNSEEN = -1
_BITS = 64


class GraphContexts(NamedTuple):
    """The triphones of a graph. Phone axes run up to the phone limit, and 0 is for no phone.

    states: (phones, left phones, right phones), the transition state of each, or UNSEEN.
    before_finals: (final states, phones), those that can come last before each.
    """

    states: Ints
    before_finals: Bools


def contexts_in(graph: Fst, trans_states: TransitionStates) -> GraphContexts:
    """Find a graph's triphones, by pairing each way into an arc with each way out of it."""
    limit = trans_states.phone_limit
    arc_trans_states = trans_states.of_labels(graph.inputs)
    arc_phones = np.where(arc_trans_states >= 0, trans_states.phones[arc_trans_states], 0)
    sources = graph.arcs.sources
    targets = graph.targets.astype(np.int32)
    is_start = np.arange(graph.num_states) == graph.start
    lefts, left_of = _distinct(_phones_before(sources, targets, arc_phones, is_start, limit))
    rights, right_of = _distinct(
        _phones_before(targets, sources, arc_phones, graph.is_final, limit)
    )

    begins = arc_trans_states >= 0
    shape = len(trans_states.phones), len(lefts), len(rights)
    uses = arc_trans_states[begins], left_of[sources[begins]], right_of[targets[begins]]
    distinct_uses = np.unravel_index(np.unique(np.ravel_multi_index(uses, shape)), shape)
    table = np.full((limit, limit, limit), UNSEEN, np.int32)
    left_phones, right_phones = ([*map(np.flatnonzero, sets)] for sets in (lefts, rights))
    for trans_state, left, right in zip(*distinct_uses, strict=True):
        own = table[trans_states.phones[trans_state]]
        contexts = left_phones[left][:, None], right_phones[right]
        earlier = own[contexts]
        if ((earlier != UNSEEN) & (earlier != trans_state)).any():
            raise KaldiExtError("its context is wider than one phone on each side")
        own[contexts] = trans_state
    return GraphContexts(table, lefts[left_of[graph.is_final], :limit])


def _distinct(sets: Ints) -> tuple[Bools, Ints]:
    """The distinct rows of (states, words) bit sets, as (rows, bits); and the row of each state."""
    row_of = np.zeros(len(sets), np.int64)
    for column in sets.T:
        values, value_of = np.unique(column, return_inverse=True)
        _, firsts, row_of = np.unique(
            row_of * len(values) + value_of, return_index=True, return_inverse=True
        )
    bits = np.unpackbits(sets[firsts].astype("<u8").view(np.uint8), axis=1, bitorder="little")
    return bits.astype(bool), row_of


@compiled
def _phones_before(sources: Ints, targets: Ints, phones: Ints, is_edge: Bools, limit: int) -> Ints:
    """(states, words): for each state, the set of phones that can come last before it, as bits.

    An arc with the phone 0 begins none, and passes on the set of its source.
    """
    sets = np.zeros((len(is_edge), limit // _BITS + 1), np.uint64)
    sets[:, 0] = is_edge
    for arc in np.flatnonzero(phones):
        sets[targets[arc], phones[arc] // _BITS] |= np.uint64(1) << np.uint64(phones[arc] % _BITS)
    passing = np.flatnonzero((phones == 0) & (sources != targets))
    changed = True
    while changed:
        changed = False
        for arc in passing:
            for word in range(sets.shape[1]):
                new = sets[sources[arc], word] & ~sets[targets[arc], word]
                sets[targets[arc], word] |= new
                changed |= new != 0
    return sets
