"""Lattices: OpenFst vector FSTs and their text form, compact or plain."""

import struct

import numpy as np

from kaldi_ext.arrays import Ints, compiled, offsets_of
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.codec import Reader, Writer, parse_numbers, shown
from kaldi_ext.types.lattice import FINAL, Lattice

MAX_TEXT_STATES = 20_000_000
_MAGIC = struct.pack("<i", 2125659606)
_HEADER = struct.Struct("<iiQqqq")  # version, flags, properties, start, states, arcs
_COMPACT, _PLAIN = b"compactlattice44", b"lattice4"
_VERSION = 2
_EXPANDED_AND_MUTABLE = 3
_INFINITY = 0x7F800000  # the bits of a float32; a state with this cost is not final
_SHORT, _MALFORMED = -1, -2


def parse_lattice(reader: Reader) -> Lattice:
    """Read a compact or a plain lattice. A plain arc becomes an arc of at most one frame."""
    lattice = _parse_binary(reader) if reader.peek(4) == _MAGIC else _parse_text(reader)
    if not -1 <= lattice.start < lattice.num_states or (lattice.target >= lattice.num_states).any():
        raise KaldiExtError("the lattice refers to a state that it lacks")
    if np.isnan(lattice.graph_cost).any() or np.isnan(lattice.acoustic_cost).any():
        raise KaldiExtError("the lattice has a NaN cost")
    return lattice


def _assemble(num_states: int, start: int, arcs: Ints, transition_ids: Ints) -> Lattice:
    """A lattice from arcs: rows of source, target, word, the bits of both costs, and length."""
    source, target, word, graph, acoustic, sizes = np.ascontiguousarray(arcs.T)
    costs = graph.view(np.float32), acoustic.view(np.float32)
    return Lattice(
        num_states, start, source, target, word, *costs, offsets_of(sizes), transition_ids
    )


def _parse_binary(reader: Reader) -> Lattice:
    reader.take(len(_MAGIC))
    fst_type, arc_type = (reader.take(struct.unpack("<I", reader.take(4))[0]) for _ in range(2))
    if fst_type != b"vector" or arc_type not in (_COMPACT, _PLAIN):
        raise KaldiExtError(
            f"expected a lattice, found a {shown(fst_type)} FST of {shown(arc_type)}"
        )
    version, flags, _, start, num_states, _ = _HEADER.unpack(reader.take(_HEADER.size))
    if version != _VERSION or flags or not 0 <= num_states < 2**31:
        raise KaldiExtError("the lattice has symbol tables or a broken header")
    window = 64 + 512 * min(num_states, 1 << 16)
    while True:
        data = reader.peek(window)
        words = np.frombuffer(data, "<i4", len(data) // 4)
        used, arcs, transition_ids = _scan(words, num_states, arc_type == _COMPACT)
        if used == _MALFORMED:
            raise KaldiExtError("the lattice has a negative size or state")
        if used != _SHORT:
            reader.take(4 * used)
            return _assemble(num_states, start, arcs, transition_ids)
        if len(data) < window:
            raise KaldiExtError("the lattice is cut short")
        window *= 3


@compiled
def _scan(words: Ints, num_states: int, compact: bool) -> tuple[int, Ints, Ints]:
    """The words used (or _SHORT or _MALFORMED), the arcs, and their transition-ids."""
    arcs = np.empty((len(words) // 4, 6), np.int32)
    ids = np.empty(len(words), np.int32)
    at = num_arcs = num_ids = 0
    for state in range(num_states):
        arc, count = -1, 0  # arc -1 is the final weight
        while arc < count:
            labels = 0 if arc < 0 else 2
            if at + labels + 3 > len(words):
                return _SHORT, arcs, ids
            weight = at + labels
            if compact:
                first, size = weight + 3, int(words[weight + 2])
                after = first + size
            else:
                first, size = at, 1 if arc >= 0 and words[at] != 0 else 0
                after = weight + 2
            if size < 0:
                return _MALFORMED, arcs, ids
            if after + (2 if arc < 0 else 1) > len(words):
                return _SHORT, arcs, ids
            if words[after] < 0 or (arc < 0 and words[after + 1] != 0):
                return _MALFORMED, arcs, ids
            if arc >= 0 or words[weight] != _INFINITY:
                row = arcs[num_arcs]
                row[0] = state
                row[1], row[2] = (FINAL, 0) if arc < 0 else (words[after], words[at + 1])
                row[3], row[4], row[5] = words[weight], words[weight + 1], size
                for i in range(size):
                    ids[num_ids + i] = words[first + i]
                num_arcs += 1
                num_ids += size
            if arc < 0:
                count = words[after]
            at = after + (2 if arc < 0 else 1)
            arc += 1
    return at, arcs[:num_arcs], ids[:num_ids]


def _parse_text(reader: Reader) -> Lattice:
    if rest := reader.line().strip():
        raise KaldiExtError(f"expected a lattice, found {shown(rest)}")
    labels: list[bytes] = []
    costs: list[bytes] = []
    strings = []
    while True:
        if not reader.peek(1):
            raise KaldiExtError("the lattice is cut short: a blank line must end it")
        if not (fields := reader.line().split()):
            break
        weight = fields.pop().split(b",") if b"," in fields[-1] else [b"0", b"0"]
        if len(fields) not in (1, 3, 4) or len(weight) > (2 if len(fields) == 4 else 3):
            raise KaldiExtError(f"not a line of a lattice: {shown(b' '.join(fields))}")
        if any(field.startswith(b"-") for field in fields):
            raise KaldiExtError("the lattice has a negative state or label")
        string = weight[2].split(b"_") if weight[2:] and weight[2] else []
        if len(fields) == 4 and (label := fields.pop(2)) != b"0":
            string = [label]
        labels += fields if len(fields) == 3 else [fields[0], b"%d" % FINAL, b"0"]
        costs += weight[:2]
        strings.append(string)
    arcs = np.column_stack(
        [
            parse_numbers(labels, np.int32).reshape(-1, 3),
            parse_numbers(costs, np.float32).view(np.int32).reshape(-1, 2),
            np.array([len(string) for string in strings], np.int32),
        ]
    )
    num_states = int(arcs[:, :2].max(initial=-1)) + 1
    if num_states > MAX_TEXT_STATES:
        raise KaldiExtError(f"the lattice has more than {MAX_TEXT_STATES} states")
    ids = parse_numbers((word for string in strings for word in string), np.int32)
    lattice = _assemble(num_states, int(arcs[0, 0]) if len(arcs) else -1, arcs, ids)
    is_final = lattice.target == FINAL
    if len(np.unique(lattice.source[is_final])) < is_final.sum():
        raise KaldiExtError("a state of the lattice has two final weights")
    order = np.lexsort((~is_final, lattice.source))
    return lattice.select(order[~(is_final & (lattice.graph_cost == np.inf))[order]])


def emit_compact(writer: Writer, lattice: Lattice) -> None:
    (_emit_binary if writer.binary else _emit_text)(writer, lattice, True)


def emit_plain(writer: Writer, lattice: Lattice) -> None:
    (_emit_binary if writer.binary else _emit_text)(writer, _frame_by_frame(lattice), False)


def _frame_by_frame(lattice: Lattice) -> Lattice:
    """Break arcs into chains of one frame each, and leave no frame on a final weight."""
    sizes = np.diff(lattice.offsets)
    links = np.where(lattice.target == FINAL, sizes + 1, np.maximum(sizes, 1))
    bounds = offsets_of(links)
    arc = np.repeat(np.arange(len(links)), links)
    position = np.arange(len(arc)) - bounds[arc]
    is_first = position == 0
    fresh = lattice.num_states + np.cumsum(~is_first) - 1
    target = np.where(position == links[arc] - 1, lattice.target[arc], fresh + 1).astype(np.int32)
    source = np.where(is_first, lattice.source[arc], fresh).astype(np.int32)
    chains = Lattice(
        lattice.num_states + int((~is_first).sum()),
        lattice.start,
        source,
        target,
        np.where(is_first, lattice.word[arc], 0),
        np.where(is_first, lattice.graph_cost[arc], 0),
        np.where(is_first, lattice.acoustic_cost[arc], 0),
        offsets_of(position < sizes[arc]),
        lattice.transition_ids,
    )
    return chains.select(np.lexsort((target != FINAL, source)))


def _emit_binary(writer: Writer, lattice: Lattice, compact: bool) -> None:
    names = (b"vector", _COMPACT if compact else _PLAIN)
    writer.stream.write(_MAGIC + b"".join(struct.pack("<i", len(name)) + name for name in names))
    writer.stream.write(
        _HEADER.pack(_VERSION, 0, _EXPANDED_AND_MUTABLE, lattice.start, lattice.num_states, 0)
    )
    costs = np.stack([lattice.graph_cost, lattice.acoustic_cost], 1, dtype=np.float32)
    words = _pack(
        lattice.first_arcs,
        lattice.target,
        lattice.word,
        costs.view(np.int32),
        lattice.offsets,
        lattice.transition_ids,
        compact,
    )
    writer.stream.write(words.data)


@compiled
def _pack(
    first_arcs: Ints, target: Ints, word: Ints, costs: Ints, offsets: Ints, ids: Ints, compact: bool
) -> Ints:
    words = np.zeros(5 * len(first_arcs) + 6 * len(target) + len(ids), np.int32)
    at = 0
    for state in range(len(first_arcs) - 1):
        first, end = first_arcs[state], first_arcs[state + 1]
        if first == end or target[first] != FINAL:
            words[at] = words[at + 1] = _INFINITY
            at += 3 if compact else 2
            words[at] = end - first
            at += 2
        for arc in range(first, end):
            size = offsets[arc + 1] - offsets[arc]
            if target[arc] != FINAL:
                words[at] = word[arc] if compact else (ids[offsets[arc]] if size else 0)
                words[at + 1] = word[arc]
                at += 2
            words[at], words[at + 1] = costs[arc, 0], costs[arc, 1]
            at += 2
            if compact:
                words[at] = size
                for i in range(size):
                    words[at + 1 + i] = ids[offsets[arc] + i]
                at += 1 + size
            words[at] = end - first - 1 if target[arc] == FINAL else target[arc]
            at += 2 if target[arc] == FINAL else 1
    return words[:at]


def _emit_text(writer: Writer, lattice: Lattice, compact: bool) -> None:
    writer.text("\n")
    # The first line's state is the start. If that has no arcs, the lattice has no path.
    is_later = lattice.source != lattice.start
    for arc in [] if is_later.all() else np.argsort(is_later, kind="stable"):
        ids = lattice.transition_ids[lattice.offsets[arc] : lattice.offsets[arc + 1]].tolist()
        fields = [lattice.source[arc]]
        if lattice.target[arc] != FINAL:
            fields += [lattice.target[arc], *([] if compact else ids or [0]), lattice.word[arc]]
        weight = f"{lattice.graph_cost[arc]!s},{lattice.acoustic_cost[arc]!s}"
        fields.append(f"{weight},{'_'.join(map(str, ids))}" if compact else weight)
        writer.text("\t".join(map(str, fields)).replace("inf", "Infinity") + "\n")
    writer.text("\n")
