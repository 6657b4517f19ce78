"""The header of OpenFst's binary files, with its table of words."""

import mmap
import struct
from collections.abc import Sequence
from typing import IO, NamedTuple

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.fst_records import RecordLayout, skip_records

_FST_MAGIC = 2125659606
_SYMBOLS_MAGIC = 2125658996
_HAS_INPUT_SYMBOLS = 1
_HAS_OUTPUT_SYMBOLS = 2
_IS_ALIGNED = 4
_MAX_STRING_BYTES = 1 << 16
_SYMBOL = RecordLayout(count_size=4, item_size=1, rest_size=8)  # its letters, and its label
_VERSIONS = {"const": 2, "vector": 2, "olabel_lookahead": 1, "ngram": 4}


class FstHeader(NamedTuple):
    kind: str
    is_aligned: bool
    start: int
    num_states: int
    num_arcs: int
    words_at: int | None  # the position of its table of words


def unpack(stream: IO[bytes], layout: str) -> tuple:
    size = struct.calcsize("<" + layout)
    data = stream.read(size)
    if len(data) < size:
        raise KaldiExtError("cut short")
    return struct.unpack("<" + layout, data)


def _read_string(stream: IO[bytes]) -> str:
    (size,) = unpack(stream, "I")
    if size > _MAX_STRING_BYTES:
        raise KaldiExtError("the header is broken")
    return stream.read(size).decode(errors="replace")


def _count_symbols(stream: IO[bytes]) -> int:
    if unpack(stream, "i") != (_SYMBOLS_MAGIC,):
        raise KaldiExtError("its table of words is broken")
    _read_string(stream)  # the table's name
    _, count = unpack(stream, "qq")
    return count


def _skip_symbols(stream: IO[bytes]) -> int:
    """Pass over a symbol table, and return where it starts."""
    start = stream.tell()
    count = _count_symbols(stream)
    with mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
        stream.seek(skip_records(content, stream.tell(), count, _SYMBOL))
    return start


def read_symbol_table(stream: IO[bytes], position: int) -> dict[int, str]:
    stream.seek(position)
    count = _count_symbols(stream)
    symbols = {}
    for _ in range(count):  # with no call of `unpack`, which would take most of the time
        size = int.from_bytes(stream.read(4), "little")
        if size > _MAX_STRING_BYTES:
            raise KaldiExtError("its table of words is broken")
        entry = stream.read(size + 8)
        if len(entry) < size + 8:
            raise KaldiExtError("cut short")
        symbols[int.from_bytes(entry[size:], "little")] = entry[:size].decode(errors="replace")
    return symbols


def read_kind(stream: IO[bytes]) -> str:
    if unpack(stream, "i") != (_FST_MAGIC,):
        raise KaldiExtError("not a binary FST")
    return _read_string(stream)


def read_header(stream: IO[bytes]) -> FstHeader:
    kind = read_kind(stream)
    arc_type = _read_string(stream)
    if arc_type != "standard":
        raise KaldiExtError(f"has {arc_type!r} arcs, and standard ones are needed")
    version, flags, _, start, num_states, num_arcs = unpack(stream, "iiQqqq")
    if flags & _HAS_INPUT_SYMBOLS:
        _skip_symbols(stream)
    words_at = _skip_symbols(stream) if flags & _HAS_OUTPUT_SYMBOLS else None
    is_aligned = bool(flags & _IS_ALIGNED) or version == 1
    return FstHeader(kind, is_aligned, start, num_states, num_arcs, words_at)


def _string(text: str) -> bytes:
    encoded = text.encode()
    return struct.pack("<I", len(encoded)) + encoded


def header_bytes(
    kind: str,
    properties: int,
    start: int,
    num_states: int,
    num_arcs: int,
    words: Sequence[str] | None = None,
) -> bytes:
    """An FST's header. `words` are the output symbols, in the order of their labels."""
    flags = 0 if words is None else _HAS_OUTPUT_SYMBOLS
    parts = [
        struct.pack("<i", _FST_MAGIC),
        _string(kind),
        _string("standard"),
        struct.pack("<iiQqqq", _VERSIONS[kind], flags, properties, start, num_states, num_arcs),
    ]
    if words is not None:
        parts += [struct.pack("<i", _SYMBOLS_MAGIC), _string("words.txt")]
        parts.append(struct.pack("<qq", len(words), len(words)))
        parts += [_string(word) + struct.pack("<q", label) for label, word in enumerate(words)]
    return b"".join(parts)
