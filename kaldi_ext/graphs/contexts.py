"""The phone contexts in which a decoding graph uses each unit."""

import numpy as np

from kaldi_ext.arrays import Bools, Ints, compiled
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.graphs.units import Units
from kaldi_ext.models.fst import Fst

UNSEEN = -1
_BITS = 64


def units_in_context(graph: Fst, units: Units) -> Ints:
    """(phones, left phones, right phones): the unit of each triphone, or UNSEEN.

    Each axis runs up to the phone limit. The phone 0 lies beyond the utterance.
    Any way into an arc goes with any way out of it, so an arc stands for all their pairs.
    """
    limit = units.phone_limit
    arc_units = units.of_labels(graph.inputs)
    arc_phones = np.where(arc_units >= 0, units.phones[arc_units], 0)
    sources = np.repeat(np.arange(len(graph.is_final)), np.diff(graph.offsets))
    targets = graph.targets.astype(np.int64)
    is_start = np.arange(len(graph.is_final)) == graph.start
    lefts, left_of = _distinct(_phones_before(sources, targets, arc_phones, is_start, limit))
    rights, right_of = _distinct(
        _phones_before(targets, sources, arc_phones, graph.is_final, limit)
    )

    uses = np.column_stack([arc_units, left_of[sources], right_of[targets]])[arc_units >= 0]
    table = np.full((limit, limit, limit), UNSEEN, np.int32)
    for unit, left, right in np.unique(uses, axis=0).tolist():
        own = table[units.phones[unit]]
        contexts = np.ix_(lefts[left], rights[right])
        if not np.isin(own[contexts], (UNSEEN, unit)).all():
            raise KaldiExtError("its context is wider than one phone on each side")
        own[contexts] = unit
    return table


def _distinct(sets: Ints) -> tuple[list[Ints], Ints]:
    """The phones of each distinct row of (states, words) bit sets, and the row of each state."""
    rows, row_of = np.unique(sets, axis=0, return_inverse=True)
    bits = np.unpackbits(rows.astype("<u8").view(np.uint8), axis=1, bitorder="little")
    return [np.flatnonzero(row) for row in bits], row_of.ravel()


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
