"""Carry lattices and alignments over to another tree.

A frame's new transition-id depends on the phones around it, which may lie on other arcs. So each
state is copied once for every pair of a past (the last phones begun before it) and a future (the
first phones begun after it). Paths, words and costs stay the same, one for one.
"""

from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Bools, Ints, compiled, offsets_of
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.lattice.order import sort_lattice
from kaldi_ext.lattice.phones import phone_starts
from kaldi_ext.types.lattice import FINAL, Lattice
from kaldi_ext.types.system import System
from kaldi_ext.types.transitions import MAX_PDFS, TransitionModel
from kaldi_ext.types.tree import PackedTree, find_pdf

MAX_EXPANDED_ARCS = 10_000_000
MAX_EXPANDED_FRAMES = 100_000_000


class _Mapping(NamedTuple):
    """How old transition-ids become new ones."""

    old_tuple: Ints  # of each old id
    arc_index: Ints  # (old ids, 2): the new arc inside a phone, and at its first frame
    classes: Ints  # (old tuples, 2): the new state's pdf classes
    candidates: Ints  # (old tuples, 2): the range of new tuples of that phone and state
    pdf_pairs: Ints  # of each new tuple, as one number
    first_ids: Ints  # of each new tuple


class _Contexts(NamedTuple):
    """The pasts or the futures of each state, sorted. Each is a number; its lowest digit is the
    phone nearest to the state."""

    first: Ints
    sizes: Ints
    codes: Ints


class Converter:
    """Converts lattices and alignments from the `old` model to the `new` system.

    Each phone must have the same HMM in both, or one state with a self-loop in the new.
    """

    def __init__(self, old: TransitionModel, new: System) -> None:
        self._old = old
        self._tree = new.tree
        self._new_pdfs = new.transitions.ids.pdf
        self._mapping = _mapping(old, new.transitions)
        self._base = old.topology.phones[-1] + 1
        self._behind = new.tree.central_position + 1
        self._ahead = new.tree.context_width - self._behind
        if self._base ** (1 + max(self._behind, self._ahead)) >= 2**63:
            raise KaldiExtError("the tree's context is too wide for this many phones")

    def alignment(self, alignment: Ints) -> Ints:
        return self.lattice(Lattice.linear(alignment)).transition_ids

    def pdfs(self, alignment: Ints) -> Ints:
        """(frames,): the new system's pdf at each frame of an alignment with the old model."""
        return self._new_pdfs[self.alignment(alignment)]

    def lattice(self, lattice: Lattice) -> Lattice:
        """The converted lattice, sorted."""
        lattice = sort_lattice(lattice)
        if lattice.start < 0:
            return lattice
        starts = phone_starts(lattice, self._old)
        phones = self._old.ids.phone[lattice.transition_ids[starts]]
        first_phone = np.searchsorted(np.flatnonzero(starts), lattice.offsets)
        source = lattice.source
        target = np.where(lattice.target == FINAL, np.int32(lattice.num_states), lattice.target)
        spelling = (phones, first_phone, self._base, lattice.num_states)
        pasts = _Contexts(*_gather(source, target, *spelling, self._behind, False))
        futures = _Contexts(*_gather(target, source, *spelling, self._ahead, True))
        copies = pasts.sizes[source] * futures.sizes[target]
        frames = copies @ np.diff(lattice.offsets).astype(np.float64)
        if not copies.all() or copies.sum() > MAX_EXPANDED_ARCS or frames > MAX_EXPANDED_FRAMES:
            raise KaldiExtError(
                "the lattice grows too large when expanded by phone context: prune it first"
            )
        state_copies = (pasts.sizes * futures.sizes)[:-1]
        state_copies[0] = 1  # the start leads to every future
        first_copy = offsets_of(state_copies)
        sizes = (self._base, self._behind, self._ahead)
        arcs, context = _expand(
            source, target, phones, first_phone, pasts, futures, first_copy, *sizes
        )
        order = np.argsort(arcs[:, 1], kind="stable")
        origin, new_source, new_target = np.ascontiguousarray(arcs[order].T)
        offsets = offsets_of(np.diff(lattice.offsets)[origin])
        ids = _relabel(
            self._mapping,
            self._tree.packed,
            lattice.transition_ids,
            starts,
            phones,
            first_phone[origin],
            first_phone[origin + 1],
            lattice.offsets[origin],
            offsets,
            context[order],
            *sizes,
        )
        if not ids.all():
            raise KaldiExtError(
                "the new tree and model have no state for one of its phone contexts"
            )
        costs = lattice.graph_cost[origin], lattice.acoustic_cost[origin]
        return Lattice(
            int(first_copy[-1]),
            0,
            new_source,
            new_target,
            lattice.word[origin],
            *costs,
            offsets,
            ids,
        )


def _mapping(old: TransitionModel, new: TransitionModel) -> _Mapping:
    if old.topology.phones != new.topology.phones:
        raise KaldiExtError("the old and the new model have different phones")
    states = old.tuples[:, :2].astype(np.int64)
    classes = old.classes.copy()
    arc_index = np.stack([old.ids.arc_index] * 2, axis=1)
    for phone in old.topology.phones:
        shape = new.topology.shape(phone)
        if shape == old.topology.shape(phone):
            continue
        forward_class, loop_class, targets = shape[0]
        if len(shape) != 2 or sorted(targets) != [0, 1]:
            raise KaldiExtError(f"the old and the new model have different HMMs for phone {phone}")
        own = states[:, 0] == phone
        states[own, 1] = 0
        classes[own] = (forward_class, loop_class)
        arc_index[old.ids.phone == phone] = targets.index(0), targets.index(1)
    digits = np.array([MAX_PDFS, 1], np.int64)
    available = new.tuples[:, :2] @ digits
    wanted = states @ digits
    candidates = np.searchsorted(available, np.stack([wanted, wanted + 1], axis=1))
    pdf_pairs = new.tuples[:, 2:] @ digits
    return _Mapping(old.ids.tuple_index, arc_index, classes, candidates, pdf_pairs, new.first_ids)


@compiled
def _advance(code: int, phones: Ints, base: int, length: int, backward: bool) -> int:
    """A past, or going backward a future, of `length` phones after passing over `phones`."""
    modulus = base**length
    for i in range(max(0, len(phones) - length), len(phones)):
        code = (code * base + phones[len(phones) - 1 - i if backward else i]) % modulus
    return code


@compiled
def _gather(
    before: Ints,
    after: Ints,
    phones: Ints,
    first_phone: Ints,
    base: int,
    num_states: int,
    length: int,
    backward: bool,
) -> tuple[Ints, Ints, Ints]:
    """Pass contexts along arcs, from `before` to `after`. Counts stay 0 if there are too many."""
    first = np.zeros(num_states + 1, np.int64)
    count = np.zeros(num_states + 1, np.int64)
    codes = np.zeros(2 * len(before) + 1, np.int64)
    used = 1
    count[num_states if backward else 0] = 1
    arcs = np.argsort(-after if backward else after)
    i = passed = 0
    while i < len(arcs):
        state = after[arcs[i]]
        end = used
        while i < len(arcs) and after[arcs[i]] == state:
            arc = arcs[i]
            origin = before[arcs[i]]
            passed += count[origin]
            if passed > MAX_EXPANDED_ARCS:
                return first, count * 0, codes
            while end + count[origin] > len(codes):
                codes = np.concatenate((codes, codes))
            spelled = phones[first_phone[arc] : first_phone[arc + 1]]
            for k in range(first[origin], first[origin] + count[origin]):
                codes[end] = _advance(codes[k], spelled, base, length, backward)
                end += 1
            i += 1
        if end > used + 1:
            codes[used:end].sort()
        first[state] = used
        for k in range(first[state], end):
            if used == first[state] or codes[k] != codes[used - 1]:
                codes[used] = codes[k]
                used += 1
        count[state] = used - first[state]
    return first, count, codes


@compiled
def _position(contexts: _Contexts, state: int, code: int) -> int:
    first = contexts.first[state]
    return int(np.searchsorted(contexts.codes[first : first + contexts.sizes[state]], code))


@compiled
def _expand(
    source: Ints,
    target: Ints,
    phones: Ints,
    first_phone: Ints,
    pasts: _Contexts,
    futures: _Contexts,
    first_copy: Ints,
    base: int,
    behind: int,
    ahead: int,
) -> tuple[Ints, Ints]:
    """Expand a lattice by context: each new arc's old arc, source, target, past and future."""
    size = (pasts.sizes[source] * futures.sizes[target]).sum()
    arcs = np.empty((size, 3), np.int32)
    context = np.empty((size, 2), np.int64)
    made = 0
    for arc in range(len(source)):
        here, there = source[arc], target[arc]
        spelled = phones[first_phone[arc] : first_phone[arc + 1]]
        for p in range(pasts.sizes[here]):
            past = pasts.codes[pasts.first[here] + p]
            p_there = _position(pasts, there, _advance(past, spelled, base, behind, False))
            for f in range(futures.sizes[there]):
                future = futures.codes[futures.first[there] + f]
                f_here = _position(futures, here, _advance(future, spelled, base, ahead, True))
                arcs[made, 0] = arc
                arcs[made, 1] = first_copy[here] + p * futures.sizes[here] + f_here if here else 0
                arcs[made, 2] = first_copy[there] + p_there * futures.sizes[there] + f
                if there == len(first_copy) - 1:
                    arcs[made, 2] = FINAL
                context[made, 0], context[made, 1] = past, future
                made += 1
    return arcs, context


@compiled
def _relabel(
    mapping: _Mapping,
    tree: PackedTree,
    old_ids: Ints,
    starts: Bools,
    phones: Ints,
    first_phone: Ints,
    end_phone: Ints,
    old_offsets: Ints,
    offsets: Ints,
    context: Ints,
    base: int,
    behind: int,
    ahead: int,
) -> Ints:
    """The transition-ids of the new arcs, with zeros if a state is missing."""
    ids = np.zeros(offsets[-1], np.int32)
    width = behind + ahead
    window = np.zeros(width + 1, np.int32)
    spelled = np.zeros(width + (end_phone - first_phone).max(), np.int32)
    for arc in range(len(context)):
        past = context[arc, 0]
        future = context[arc, 1]
        inside = end_phone[arc] - first_phone[arc]
        for k in range(behind):
            past, spelled[behind - 1 - k] = divmod(past, base)
        for k in range(inside):
            spelled[behind + k] = phones[first_phone[arc] + k]
        for k in range(ahead):
            future, spelled[behind + inside + k] = divmod(future, base)
        begun = 0
        old_tuple = -1
        first_id = 0
        for i in range(offsets[arc + 1] - offsets[arc]):
            old_id = old_ids[old_offsets[arc] + i]
            is_start = starts[old_offsets[arc] + i]
            if is_start:
                begun += 1
            if is_start or mapping.old_tuple[old_id] != old_tuple:
                old_tuple = mapping.old_tuple[old_id]
                for k in range(width):
                    window[k] = spelled[begun + k]
                window[width] = mapping.classes[old_tuple, 0]
                forward = loop = find_pdf(tree, window)
                if mapping.classes[old_tuple, 1] != window[width]:
                    window[width] = mapping.classes[old_tuple, 1]
                    loop = find_pdf(tree, window)
                pair = np.int64(forward) * MAX_PDFS + loop
                low, end = mapping.candidates[old_tuple, 0], mapping.candidates[old_tuple, 1]
                high = end
                while low < high:
                    middle = (low + high) // 2
                    if mapping.pdf_pairs[middle] < pair:
                        low = middle + 1
                    else:
                        high = middle
                if low == end or mapping.pdf_pairs[low] != pair:
                    return ids
                first_id = mapping.first_ids[low]
            ids[offsets[arc] + i] = first_id + mapping.arc_index[old_id, 1 if is_start else 0]
    return ids
