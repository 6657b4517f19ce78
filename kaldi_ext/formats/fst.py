"""OpenFst's binary graphs, mapped from disk, and the word tables in their headers.

kaldifst is no help here: it refuses Vosk's lookahead and n-gram types.
"""

import struct
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from kaldi_ext.arrays import Ints, compiled
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.models.fst import Fst

_FST_MAGIC = 2125659606
_HAS_INPUT_SYMBOLS = 1
_HAS_OUTPUT_SYMBOLS = 2
_IS_ALIGNED = 4
_ALIGNMENT = 16
_MAX_STRING_BYTES = 1 << 16
_CONST_STATE = np.dtype([("final", "<f4"), ("first_arc", "<u4"), ("counts", "<u4", 3)])
_ARC = np.dtype([("input", "<i4"), ("output", "<i4"), ("weight", "<f4"), ("target", "<i4")])


class _Header(NamedTuple):
    kind: str
    is_aligned: bool
    start: int
    num_states: int
    num_arcs: int
    words: dict[int, str] | None


def _unpack(stream: IO[bytes], layout: str) -> tuple:
    size = struct.calcsize("<" + layout)
    data = stream.read(size)
    if len(data) < size:
        raise KaldiExtError("cut short")
    return struct.unpack("<" + layout, data)


def _string(stream: IO[bytes]) -> str:
    (size,) = _unpack(stream, "I")
    if size > _MAX_STRING_BYTES:
        raise KaldiExtError("the header is broken")
    return stream.read(size).decode(errors="replace")


def _symbols(stream: IO[bytes]) -> dict[int, str]:
    _unpack(stream, "i")  # a magic number
    _string(stream)  # the table's name
    _, size = _unpack(stream, "qq")
    symbols = {}
    for _ in range(size):
        symbol = _string(stream)
        symbols[_unpack(stream, "q")[0]] = symbol
    return symbols


def _kind(stream: IO[bytes]) -> str:
    if _unpack(stream, "i") != (_FST_MAGIC,):
        raise KaldiExtError("not a binary FST")
    return _string(stream)


def _header(stream: IO[bytes]) -> _Header:
    kind = _kind(stream)
    arc_type = _string(stream)
    if arc_type != "standard":
        raise KaldiExtError(f"has {arc_type!r} arcs, and standard ones are needed")
    version, flags, _, start, num_states, num_arcs = _unpack(stream, "iiQqqq")
    if flags & _HAS_INPUT_SYMBOLS:
        _symbols(stream)
    words = _symbols(stream) if flags & _HAS_OUTPUT_SYMBOLS else None
    is_aligned = bool(flags & _IS_ALIGNED) or version == 1
    return _Header(kind, is_aligned, start, num_states, num_arcs, words)


def read_output_symbols(path: Path) -> dict[int, str] | None:
    """The word table of an FST of any type, if it has one."""
    with open(path, "rb") as stream, concerning(path):
        return _header(stream).words


def read_word_labels(path: Path) -> dict[int, int] | None:
    """The input label of each word that a grammar puts out. None for n-grams, where both agree."""
    with open(path, "rb") as stream, concerning(path):
        if _kind(stream) == "ngram":
            return None
    grammar = read_fst(path)
    words, arcs = np.unique(grammar.outputs, return_index=True)
    return dict(zip(words.tolist(), grammar.inputs[arcs].tolist(), strict=True))


def _const_fst(content: Ints, position: int, header: _Header) -> Fst:
    tables = []
    for record, count in (_CONST_STATE, header.num_states), (_ARC, header.num_arcs):
        if header.is_aligned:
            position += -position % _ALIGNMENT
        end = position + count * record.itemsize
        if not position <= end <= len(content):
            raise KaldiExtError("cut short")
        tables.append(content[position:end].view(record))
        position = end
    states, arcs = tables
    offsets = np.append(states["first_arc"], len(arcs)).astype(np.int64)
    return _assemble(header.start, offsets, states["final"] < np.inf, arcs)


@compiled
def _scan_vector_states(cells: Ints) -> tuple[Ints, Ints, Ints, int]:
    """Each state is four-byte cells: its final weight, two for its count of arcs, and the arcs."""
    final_weights = np.empty(len(cells) // 3, np.int32)
    offsets = np.zeros(len(cells) // 3 + 1, np.int64)
    arcs = np.empty(len(cells), np.int32)
    state = 0
    at = 0
    while at + 3 <= len(cells):
        size = 4 * int(cells[at + 1])
        if size < 0 or at + 3 + size > len(cells):
            break
        final_weights[state] = cells[at]
        first = 4 * offsets[state]
        for cell in range(size):
            arcs[first + cell] = cells[at + 3 + cell]
        offsets[state + 1] = offsets[state] + size // 4
        state += 1
        at += 3 + size
    return final_weights[:state], offsets[: state + 1], arcs[: 4 * offsets[state]], at


def _vector_fst(content: Ints, position: int, header: _Header) -> Fst:
    body = content[position:]
    cells = body[: len(body) // 4 * 4].view("<i4")
    final_weights, offsets, arcs, used = _scan_vector_states(cells)
    if 4 * used != len(body) or len(final_weights) < header.num_states:
        raise KaldiExtError("cut short")
    return _assemble(header.start, offsets, final_weights.view("<f4") < np.inf, arcs.view(_ARC))


def _assemble(start: int, offsets: Ints, is_final: Ints, arcs: Ints) -> Fst:
    num_states = len(is_final)
    if not len(arcs) or not 0 <= start < num_states:
        raise KaldiExtError("the graph is empty")
    fst = Fst(start, offsets, is_final, arcs["input"], arcs["output"], arcs["target"])
    lowest = min(labels.min() for labels in (fst.inputs, fst.outputs, fst.targets))
    if lowest < 0 or fst.targets.max() >= num_states or (np.diff(offsets) < 0).any():
        raise KaldiExtError("the graph has a state or a label out of range")
    # One array type for every file, so that each kernel is compiled once.
    for labels in fst.inputs, fst.outputs, fst.targets:
        labels.flags.writeable = False
    return fst


def read_fst(path: Path) -> Fst:
    """Read the types `const`, `vector` and `olabel_lookahead`."""
    with open(path, "rb") as stream, concerning(path):
        header = _header(stream)
        if header.kind == "olabel_lookahead":
            _unpack(stream, "i")  # a magic number, before an ordinary graph
            header = _header(stream)
        position = stream.tell()
        content = np.asarray(np.memmap(stream, np.uint8, "r"))
        if header.kind == "const":
            return _const_fst(content, position, header)
        if header.kind == "vector":
            return _vector_fst(content, position, header)
        raise KaldiExtError(f"graphs of the type {header.kind!r} are not supported")
