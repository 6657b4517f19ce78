"""The tokens and numbers that all Kaldi objects are made of, binary and text."""

import re
import struct
from collections.abc import Callable, Iterable
from typing import IO, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from kaldi_ext.arrays import Ints
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.formats.streams import Name, open_input, open_output

T = TypeVar("T")
BINARY_MARK = b"\0B"
TAGGED_INT = np.dtype([("size", "i1"), ("value", "<i4")])
MAX_TOKEN_BYTES = 1 << 16
_CHUNK = 1 << 16
_SPACE = re.compile(rb"\s*")
_WORD = re.compile(rb"\S*")


def shown(data: bytes) -> str:
    """A short, printable form of file content, for messages."""
    return repr(data[:30])[1:] + ("..." if len(data) > 30 else "")


def parse_numbers(words: Iterable[bytes], dtype: DTypeLike) -> NDArray:
    """Text numbers as an array of this type, without guessing or wrapping around."""
    words = list(words)
    convert, kind = (
        (int, "a 32-bit integer") if np.dtype(dtype).kind == "i" else (float, "a number")
    )

    def parse(some: list[bytes]) -> NDArray | None:
        try:
            with np.errstate(over="raise"):
                values = np.array([convert(word) for word in some], dtype)
        except (ValueError, OverflowError, FloatingPointError):
            return None
        return None if b"_" in b"".join(some) else values

    values = parse(words)
    if values is None:
        culprit = next(word for word in words if parse([word]) is None)
        raise KaldiExtError(f"expected {kind}, found {shown(culprit)}")
    return values


class Reader:
    """A reader of Kaldi objects. It holds only bytes that arrived: a false size costs nothing."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.binary = False
        self._stream = stream
        self._data = b""
        self._at = 0

    def _fill(self, size: int) -> bool:
        held = len(self._data) - self._at
        if held >= size:
            return True
        pieces = [self._data[self._at :]]
        while held < size and (piece := self._stream.read(max(_CHUNK, min(size - held, held)))):
            pieces.append(piece)
            held += len(piece)
        self._data, self._at = b"".join(pieces), 0
        return held >= size

    def tell(self) -> int:
        """The place of the next byte, in a stream that knows its own."""
        return self._stream.tell() - (len(self._data) - self._at)

    def peek(self, size: int) -> bytes:
        """The next bytes, fewer at the end of the stream."""
        self._fill(size)
        return self._data[self._at : self._at + size]

    def take(self, size: int) -> bytes:
        if not self._fill(size):
            held = len(self._data) - self._at
            raise KaldiExtError(f"cut short: {size} more bytes are needed and {held} remain")
        self._at += size
        return self._data[self._at - size : self._at]

    def until(self, end: bytes) -> bytes:
        """The text up to and without `end`, which must come."""
        while (found := self._data.find(end, self._at)) < 0:
            held = len(self._data) - self._at
            if not self._fill(2 * held + 1) and len(self._data) == held:
                raise KaldiExtError(f"cut short: expected {shown(end)}")
        return self.take(found + len(end) - self._at)[: -len(end)]

    def line(self) -> bytes:
        """The rest of the line. The last one needs no newline."""
        try:
            return self.until(b"\n")
        except KaldiExtError:
            return self.take(len(self._data) - self._at)

    def skip_space(self) -> bool:
        """Pass white space, and tell whether anything follows."""
        while self._fill(1):
            self._at = _SPACE.match(self._data, self._at).end()  # type: ignore[union-attr]
            if self._at < len(self._data):
                return True
        return False

    def begin(self) -> None:
        """Start an object: find out whether it is binary."""
        self.binary = self.peek(2) == BINARY_MARK
        self._at += 2 * self.binary

    def word(self) -> bytes:
        """The next run of bytes without white space."""
        if not self.skip_space():
            raise KaldiExtError("cut short")
        end = _WORD.match(self._data, self._at).end()  # type: ignore[union-attr]
        if end == len(self._data):
            self._fill(MAX_TOKEN_BYTES + 1)
            end = _WORD.match(self._data, self._at).end()  # type: ignore[union-attr]
        if end - self._at > MAX_TOKEN_BYTES:
            raise KaldiExtError(f"expected a token, found {shown(self.peek(40))}")
        return self.take(end - self._at)

    def token(self) -> bytes:
        token = self.word()
        if self.binary and self.take(1) != b" ":
            raise KaldiExtError(f"expected a token, found {shown(token)}")
        return token

    def expect(self, *tokens: bytes) -> bytes:
        """Read a token that must be one of these."""
        token = self.token()
        if token not in tokens:
            raise KaldiExtError(f"expected {b' or '.join(tokens).decode()}, found {shown(token)}")
        return token

    def comes(self, token: bytes) -> bool:
        return self.skip_space() and self.peek(len(token)) == token

    def integer(self, code: str = "i") -> int:
        """An integer of this `struct` code. Its tag is its size, negated if it is unsigned."""
        if not self.binary:
            return int(parse_numbers([self.word()], np.int32)[0])
        size = struct.calcsize(code)
        tag, value = struct.unpack("<b" + code, self.take(1 + size))
        if tag != (size if code.islower() else -size):
            raise KaldiExtError("expected a binary integer")
        return value

    def size(self, code: str = "i") -> int:
        value = self.integer(code)
        if value < 0:
            raise KaldiExtError(f"a size is negative: {value}")
        return value

    def real(self) -> float:
        if not self.binary:
            return float(parse_numbers([self.word()], np.float64)[0])
        size = self.take(1)[0]
        if size not in (4, 8):
            raise KaldiExtError("expected a binary number")
        return struct.unpack("<f" if size == 4 else "<d", self.take(size))[0]

    def integers(self, count: int) -> Ints:
        """Read `count` integers, each written on its own."""
        if not self.binary:
            return parse_numbers((self.word() for _ in range(count)), np.int32)
        tagged = np.frombuffer(self.take(count * TAGGED_INT.itemsize), TAGGED_INT)
        if (tagged["size"] != 4).any():
            raise KaldiExtError("expected binary integers")
        return tagged["value"].astype(np.int32)

    def bracketed(self) -> bytes:
        """The text between `[` and `]`."""
        if not self.comes(b"["):
            raise KaldiExtError(f"expected [, found {shown(self.peek(40))}")
        return self.until(b"]")[1:]

    def integer_list(self) -> list[int]:
        if not self.binary:
            return parse_numbers(self.bracketed().split(), np.int32).tolist()
        return np.frombuffer(self.take(4 * self.size()), "<i4").tolist()


class Writer:
    """A writer of Kaldi objects, in binary or as text: the inverse of `Reader`."""

    def __init__(self, stream: IO[bytes], binary: bool) -> None:
        self.stream = stream
        self.binary = binary

    def begin(self) -> None:
        if self.binary:
            self.stream.write(BINARY_MARK)

    def text(self, text: str) -> None:
        """Write something that only the text form has."""
        if not self.binary:
            self.stream.write(text.encode())

    def token(self, token: bytes) -> None:
        self.stream.write(token + b" ")

    def integer(self, value: int, code: str = "i") -> None:
        size = struct.calcsize(code)
        tag = size if code.islower() else -size
        self.stream.write(struct.pack("<b" + code, tag, value) if self.binary else b"%d " % value)

    def real(self, value: float, code: str = "f") -> None:
        if self.binary:
            self.stream.write(struct.pack("<b" + code, struct.calcsize(code), value))
        else:
            self.text(f"{np.dtype(code).type(value)!s} ")

    def integers(self, values: Ints) -> None:
        if self.binary:
            tagged = np.empty(values.size, TAGGED_INT)
            tagged["size"], tagged["value"] = 4, values.ravel()
            self.stream.write(tagged.tobytes())
        else:
            self.text("".join(f"{value} " for value in values.ravel().tolist()))

    def integer_list(self, values: Iterable[int]) -> None:
        array = np.array(list(values), "<i4")
        if self.binary:
            self.integer(len(array))
            self.stream.write(array.tobytes())
        else:
            self.text("[ ")
            self.integers(array)
            self.text("]\n")


def read_object(name: Name, parse: Callable[[Reader], T], whole: bool = True) -> T:
    """Read a file that holds one object. Unless `whole` is false, nothing may follow it."""
    with open_input(name) as stream, concerning(name):
        reader = Reader(stream)
        reader.begin()
        value = parse(reader)
        if whole and reader.skip_space():
            raise KaldiExtError(f"unexpected data at the end: {shown(reader.peek(40))}")
        return value


def write_object(name: Name, emit: Callable[[Writer, T], None], value: T, binary: bool) -> None:
    with open_output(name) as stream:
        writer = Writer(stream, binary)
        writer.begin()
        emit(writer, value)
