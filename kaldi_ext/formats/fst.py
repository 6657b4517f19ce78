"""OpenFst's binary graphs of the types `const`, `vector` and `olabel_lookahead`.

kaldifst is no help here: it refuses Vosk's lookahead and n-gram types.
"""

import struct
from pathlib import Path
from typing import IO

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled, ranges
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.formats.fst_header import (
    FstHeader,
    header_bytes,
    read_header,
    read_kind,
    read_symbol_table,
    unpack,
)
from kaldi_ext.formats.fst_records import RecordLayout, skip_records
from kaldi_ext.formats.ngram_fst import read_ngram_tables
from kaldi_ext.types.fst import ARC, Fst, Reachability

_ALIGNMENT = 16
_ADD_ON_MAGIC = 446681434
# There is an add-on; it has no input side, and an output side; that keeps no relabelling.
_ADD_ON_FLAGS = bytes([1, 0, 1, 0, 0])
_CONST_STATE = np.dtype([("final", "<f4"), ("first_arc", "<u4"), ("counts", "<u4", 3)])
# Bits of OpenFst's properties. It works out those that a file leaves unsaid.
_RELABELLING = RecordLayout(count_size=8, item_size=8, rest_size=0)
_INTERVAL_SET = RecordLayout(count_size=8, item_size=8, rest_size=4)  # with a count of labels
_EXPANDED = 1
_INPUTS_SORTED, _OUTPUTS_SORTED = 1 << 28, 1 << 30


def read_output_symbols(path: Path) -> dict[int, str] | None:
    """The word table of an FST of any type, if it has one."""
    with open(path, "rb") as stream, concerning(path):
        position = read_header(stream).words_at
        return None if position is None else read_symbol_table(stream, position)


def has_output_symbols(path: Path) -> bool:
    with open(path, "rb") as stream, concerning(path):
        return read_header(stream).words_at is not None


def read_fst_kind(path: Path) -> str:
    with open(path, "rb") as stream, concerning(path):
        return read_kind(stream)


def read_word_labels(path: Path) -> dict[int, int] | None:
    """The input label of each word that a grammar puts out. None for n-grams, where both agree."""
    if read_fst_kind(path) == "ngram":
        return None
    grammar = read_fst(path)
    words, arcs = np.unique(grammar.outputs, return_index=True)
    return dict(zip(words.tolist(), grammar.inputs[arcs].tolist(), strict=True))


def _const_tables(content: Ints, position: int, header: FstHeader) -> tuple[Ints, Ints, int]:
    """The states, the arcs, and the position after them."""
    tables = []
    for record, count in (_CONST_STATE, header.num_states), (ARC, header.num_arcs):
        if header.is_aligned:
            position += -position % _ALIGNMENT
        end = position + count * record.itemsize
        if not position <= end <= len(content):
            raise KaldiExtError("cut short")
        tables.append(content[position:end].view(record))
        position = end
    return tables[0], tables[1], position


@compiled
def _state_starts(cells: Ints) -> Ints:
    """Where each whole state of a vector graph starts, and where the last ends."""
    starts = np.zeros(len(cells) // 3 + 1, np.int64)
    state = 0
    while starts[state] + 3 <= len(cells):
        count = cells[starts[state] + 1]
        end = starts[state] + 3 + 4 * count
        if count < 0 or end > len(cells):
            break
        state += 1
        starts[state] = end
    return starts[: state + 1]


def _cells(content: Ints) -> Ints:
    return content[: len(content) // 4 * 4].view("<i4")


def _vector_starts(body: Ints, header: FstHeader) -> Ints:
    """Where each state of a vector FST starts.

    Each state is four-byte cells: its final cost, two for its count of arcs, and the arcs.
    """
    starts = _state_starts(_cells(body))
    if 4 * starts[-1] != len(body) or len(starts) <= header.num_states:
        raise KaldiExtError("cut short")
    return starts


def _vector_fst(body: Ints, header: FstHeader) -> Fst:
    starts = _vector_starts(body, header)
    cells = _cells(body)
    is_arc = np.ones(len(cells), bool)
    is_arc[starts[:-1, None] + np.arange(3)] = False
    offsets = (starts - 3 * np.arange(len(starts))) // 4
    return _assemble(header.start, offsets, cells[starts[:-1]].view("<f4"), cells[is_arc].view(ARC))


def _assemble(start: int, offsets: Ints, final_costs: Floats, arcs: Ints) -> Fst:
    if not len(arcs) or not 0 <= start < len(final_costs):
        raise KaldiExtError("the graph is empty")
    fst = Fst.of_records(start, offsets, final_costs, arcs)
    lowest = min(labels.min() for labels in (fst.inputs, fst.outputs, fst.targets))
    if lowest < 0 or fst.targets.max() >= fst.num_states or (np.diff(offsets) < 0).any():
        raise KaldiExtError("the graph has a state or a label out of range")
    return fst


def _graph_header(stream: IO[bytes], outer: FstHeader) -> FstHeader:
    """The header of the graph itself, which in a lookahead FST follows an outer header."""
    if outer.kind == "olabel_lookahead":
        if unpack(stream, "i") != (_ADD_ON_MAGIC,):
            raise KaldiExtError("the header is broken")
        return read_header(stream)
    return outer


def _unsupported(header: FstHeader) -> KaldiExtError:
    return KaldiExtError(f"graphs of the type {header.kind!r} are not supported")


def read_fst(path: Path) -> Fst:
    """Read the types `const`, `vector` and `olabel_lookahead`. Const arcs stay on the disk."""
    with open(path, "rb") as stream, concerning(path):
        header = _graph_header(stream, read_header(stream))
        position = stream.tell()
        content = np.asarray(np.memmap(stream, np.uint8, "r"))
        if header.kind == "vector":
            return _vector_fst(content[position:], header)
        if header.kind != "const":
            raise _unsupported(header)
        states, arcs, _ = _const_tables(content, position, header)
        offsets = np.append(states["first_arc"], len(arcs)).astype(np.int64)
        return _assemble(header.start, offsets, states["final"], arcs)


def _check_add_on(add_on: Ints, num_states: int) -> None:
    """Check a lookahead add-on: flags, relabelling, final label, count and intervals."""
    flags = len(_ADD_ON_FLAGS)
    if len(add_on) < flags + 12:
        raise KaldiExtError("cut short")
    if bytes(add_on[: flags - 1]) != _ADD_ON_FLAGS[:-1]:
        raise KaldiExtError("its lookahead data is broken")
    position = flags
    if add_on[flags - 1]:
        position = skip_records(add_on.data, position, 1, _RELABELLING)
    skip_records(add_on.data, position + 12, num_states, _INTERVAL_SET)


def check_fst(path: Path) -> None:
    """Raise KaldiExtError unless a file of a type that Vosk loads is whole. No arc is read."""
    with open(path, "rb") as stream, concerning(path):
        outer = read_header(stream)
        header = _graph_header(stream, outer)
        position = stream.tell()
        content = np.asarray(np.memmap(stream, np.uint8, "r"))
        if header.kind == "ngram":
            read_ngram_tables(content[position:])
        elif header.kind == "vector":
            _vector_starts(content[position:], header)
        elif header.kind == "const":
            _, _, end = _const_tables(content, position, header)
            if outer.kind == "olabel_lookahead":
                _check_add_on(content[end:], header.num_states)
        else:
            raise _unsupported(header)
        if header.start < 0:
            raise KaldiExtError("the graph is empty")


def _properties(fst: Fst) -> int:
    follows = np.ones(len(fst.inputs) + 1, bool)  # an arc of the same state
    follows[fst.offsets] = False
    properties = _EXPANDED
    for labels, bit in (fst.inputs, _INPUTS_SORTED), (fst.outputs, _OUTPUTS_SORTED):
        is_sorted = not (follows[1:-1] & (labels[1:] < labels[:-1])).any()
        properties |= bit if is_sorted else bit << 1
    return properties


def _records(fst: Fst) -> Ints:
    return np.rec.fromarrays([fst.inputs, fst.outputs, fst.costs, fst.targets], dtype=ARC)


def _sums_by_state(values: Ints, offsets: Ints) -> Ints:
    return np.diff(np.append(0, np.cumsum(values, dtype=np.int64))[offsets])


def _write_const(stream: IO[bytes], fst: Fst) -> None:
    states = np.empty(fst.num_states, _CONST_STATE)
    states["final"] = fst.final_costs
    states["first_arc"] = fst.offsets[:-1]
    states["counts"][:, 0] = np.diff(fst.offsets)
    states["counts"][:, 1] = _sums_by_state(fst.inputs == 0, fst.offsets)
    states["counts"][:, 2] = _sums_by_state(fst.outputs == 0, fst.offsets)
    sizes = fst.num_states, len(fst.inputs)
    stream.write(header_bytes("const", _properties(fst), fst.start, *sizes))
    stream.write(states.data)
    stream.write(_records(fst).data)


def write_const_fst(path: Path, fst: Fst) -> None:
    """Write an FST of the type `const`, as HCLG.fst is."""
    with open(path, "wb") as stream:
        _write_const(stream, fst)


def write_vector_fst(path: Path, fst: Fst) -> None:
    """Write an FST of the type `vector`, the only one that Kaldi takes for L.fst and G.fst."""
    counts = np.diff(fst.offsets)
    starts = 3 * np.arange(fst.num_states) + 4 * fst.offsets[:-1]
    cells = np.zeros(3 * fst.num_states + 4 * len(fst.inputs), "<i4")
    cells[starts] = fst.final_costs.astype("<f4").view("<i4")
    cells[starts + 1] = counts  # in 64 bits
    cells[ranges(starts + 3, 4 * counts)] = np.frombuffer(_records(fst).tobytes(), "<i4")
    with open(path, "wb") as stream:
        stream.write(header_bytes("vector", _properties(fst), fst.start, fst.num_states, 0))
        stream.write(cells.data)


def write_lookahead_fst(path: Path, fst: Fst, reachable: Reachability) -> None:
    """Write an FST of the type `olabel_lookahead`, as Vosk's HCLr.fst is."""
    counts = np.diff(reachable.offsets)
    starts = 3 * np.arange(fst.num_states) + 2 * reachable.offsets[:-1]
    cells = np.zeros(3 * fst.num_states + reachable.intervals.size, "<i4")
    cells[starts] = counts
    cells[ranges(starts + 2, 2 * counts)] = reachable.intervals.ravel()
    widths = np.diff(reachable.intervals).ravel()
    cells[starts + 2 + 2 * counts] = _sums_by_state(widths, reachable.offsets)
    with open(path, "wb") as stream:
        stream.write(header_bytes("olabel_lookahead", _properties(fst), -1, 0, 0))
        stream.write(struct.pack("<i", _ADD_ON_MAGIC))
        _write_const(stream, fst)
        stream.write(_ADD_ON_FLAGS + struct.pack("<iq", reachable.final_label, fst.num_states))
        stream.write(cells.data)
