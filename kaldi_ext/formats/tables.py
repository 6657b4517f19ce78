"""Tables: archives and scripts, named by rspecifiers and wspecifiers."""

import io
import re
from collections.abc import Callable, Container, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.formats import lattice, values
from kaldi_ext.formats.codec import BINARY_MARK, Reader, Writer, read_object, shown
from kaldi_ext.formats.streams import Name, open_input, open_output
from kaldi_ext.formats.text import read_script, to_bytes
from kaldi_ext.types.posterior import Posterior

T = TypeVar("T")
_READ_HINTS = {"s", "ns", "cs", "ncs", "o", "no", "p", "np", "t", "b", "bg"}
_WRITE_HINTS = {"t", "b", "f", "nf", "p"}
_RANGE = re.compile(r"(.+)\[(?:(\d{1,9}):(\d{1,9})|:)?(?:,(?:(\d{1,9}):(\d{1,9})|:))?\]")


@dataclass(frozen=True)
class Kind(Generic[T]):
    """What a table holds. Kaldi's archives do not say, so the caller does."""

    parse: Callable[[Reader], T]
    emit: Callable[[Writer, T], None]
    has_binary_mark: bool = True


MATRIX = Kind(values.parse_matrix, values.emit_array)
VECTOR = Kind(values.parse_vector, values.emit_array)
ALIGNMENT = Kind(values.parse_alignment, values.emit_alignment)
POSTERIOR = Kind(values.parse_posterior, values.emit_posterior)
LABELS = Kind(values.parse_labels, values.emit_array)
FRAMES: Kind[Floats | Posterior] = Kind(values.parse_frames, values.emit_frames)
LATTICE = Kind(lattice.parse_lattice, lattice.emit_compact, has_binary_mark=False)
PLAIN_LATTICE = Kind(lattice.parse_lattice, lattice.emit_plain, has_binary_mark=False)


def _split_specifier(specifier: Name, hints: set[str]) -> tuple[list[str], Name]:
    if not isinstance(specifier, str):
        return ["ark"], specifier
    prefix, _, name = specifier.partition(":")
    words = prefix.split(",")
    if not name or not {"ark", "scp"} & set(words) or set(words) - hints - {"ark", "scp"}:
        raise KaldiExtError(f"{specifier!r} does not name a table: write ark:FILE or scp:FILE")
    return words, name


def read_table(rspecifier: Name, kind: Kind[T]) -> Iterator[tuple[str, T]]:
    """Each key and object of a table, in its own order. A Path names an archive."""
    words, name = _split_specifier(rspecifier, _READ_HINTS)
    if "scp" in words:
        for key, location in read_script(name).items():
            with concerning(f"{name}: key {key}"):
                value = read_entry(location, kind)
            yield key, value
        return
    seen = set()
    with open_input(name) as stream, concerning(name):
        reader = Reader(stream)
        while reader.skip_space():
            key = _parse_key(reader)
            with concerning(f"key {key}"):
                if key in seen:
                    raise KaldiExtError("appears twice")
                seen.add(key)
                reader.begin()
                value = _parse_entry(reader, kind)
            yield key, value


def _parse_key(reader: Reader) -> str:
    word = reader.word()
    if word.startswith(BINARY_MARK) or word == b"[":
        raise KaldiExtError("holds an object without a key, so it is not an archive")
    if reader.peek(1) in (b" ", b"\t"):
        reader.take(1)
    elif not reader.peek(1):
        raise KaldiExtError(f"cut short after the key {shown(word)}")
    if re.search(rb"[\0-\x1f]", word):
        raise KaldiExtError(f"expected a key, found {shown(word)}")
    return word.decode(errors="surrogateescape")


def _parse_entry(reader: Reader, kind: Kind[T]) -> T:
    if reader.peek(3) == b"PKL":
        raise KaldiExtError("is a Python pickle, which is refused because loading one runs code")
    return kind.parse(reader)


def read_entry(location: str, kind: Kind[T]) -> T:
    """The object that a line of an scp file points to. A range `[3:5]` includes its end."""
    match = _RANGE.fullmatch(location)
    value: Any = read_object(
        match[1] if match else location, lambda reader: _parse_entry(reader, kind), whole=False
    )
    if match:
        if not isinstance(value, np.ndarray):
            raise KaldiExtError(f"{location}: only matrices and vectors take a range")
        for axis, (first, last) in enumerate([match.group(2, 3), match.group(4, 5)]):
            if first is None:
                continue
            slack = 3 if axis == 0 else 0  # Kaldi's allowance for rounded segment times
            size = value.shape[axis] if axis < value.ndim else 0
            if not (int(first) <= int(last) < size + slack and int(first) < size):
                raise KaldiExtError(f"{location}: the range lies outside the size {value.shape}")
            value = value.take(np.arange(int(first), min(int(last) + 1, size)), axis)
    return value


@contextmanager
def write_table(wspecifier: Name, kind: Kind[T]) -> Iterator[Callable[[str, T], None]]:
    """Open a table, to write by a function of key and object. It appears only on success."""
    words, name = _split_specifier(wspecifier, _WRITE_HINTS)
    if "ark" not in words:
        raise KaldiExtError(f"{wspecifier}: write ark:FILE or ark,scp:FILE,FILE")
    with ExitStack() as stack:
        script = None
        if "scp" in words:
            name, _, script_name = str(name).partition(",")
            if not script_name or name == "-" or "|" in name or Path(name).suffix == ".gz":
                raise KaldiExtError(f"{wspecifier}: ark,scp: needs a plain archive and a script")
            script = stack.enter_context(open_output(script_name))
        archive = stack.enter_context(open_output(name))

        def write(key: str, value: T) -> None:
            if not key or re.search(r"[\0- ]", key):
                raise KaldiExtError(f"{wspecifier}: {key!r} cannot be a key")
            entry = io.BytesIO()
            writer = Writer(entry, binary="t" not in words)
            if kind.has_binary_mark:
                writer.begin()
            kind.emit(writer, value)
            archive.write(to_bytes(key) + b" ")
            if script:
                script.write(to_bytes(f"{key} {name}:{archive.tell()}\n"))
            archive.write(entry.getbuffer())

        yield write


def _precedes(first: str, second: str) -> bool:
    """Whether one key comes before another in Kaldi's order, which is that of their bytes."""
    return to_bytes(first) < to_bytes(second)


@contextmanager
def open_table(
    rspecifier: Name, kind: Kind[T], wanted: Container[str] | None = None
) -> Iterator[Callable[[str], T | None]]:
    """Open a table as a function from a key to its object, or None. Ask for each key once.

    A script is read at random. An archive is read in order: what is passed over is held in
    memory, unless it is not `wanted` or the specifier promises sorted keys and calls (`ark,s,cs:`).
    """
    words, name = _split_specifier(rspecifier, _READ_HINTS)
    if "scp" in words:
        script = read_script(name)

        def look_up(key: str) -> T | None:
            with concerning(f"{name}: key {key}"):
                return read_entry(script[key], kind) if key in script else None

        yield look_up
        return
    entries = read_table(rspecifier, kind)
    passed: dict[str, T] = {}
    last_read = last_asked = ""

    def advance(key: str) -> T | None:
        nonlocal last_read, last_asked
        if "cs" in words:
            if _precedes(key, last_asked):
                raise KaldiExtError(
                    f"{rspecifier}: `cs` is wrong: {key} is needed after {last_asked}"
                )
            last_asked = key
        while key not in passed and ("s" not in words or _precedes(last_read, key)):
            if (entry := next(entries, None)) is None:
                break
            if "s" in words and _precedes(entry[0], last_read):
                raise KaldiExtError(f"{rspecifier}: `s` is wrong: {entry[0]} follows {last_read}")
            last_read = entry[0]
            is_wanted = wanted is None or last_read in wanted
            if is_wanted and not _precedes(last_read, last_asked):
                passed[last_read] = entry[1]
        return passed.pop(key, None)

    yield advance
    for _ in entries:
        pass  # a pipe that fails late is still a failure
