"""Matrices, vectors, alignments and posteriors. kaldiio decodes what has passed the checks here."""

import io
import math
import re
import struct

import numpy as np
from kaldiio.matio import read_matrix_or_vector

from kaldi_ext.arrays import Floats, Ints, compiled, offsets_of
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.codec import (
    BINARY_MARK,
    Reader,
    Writer,
    parse_numbers,
    read_object,
    shown,
    write_object,
)
from kaldi_ext.formats.streams import Name
from kaldi_ext.types.posterior import Posterior

_BYTES_A_NUMBER = {b"FM": 4, b"DM": 8, b"FV": 4, b"DV": 8, b"CM": 1, b"CM2": 2, b"CM3": 1}
_ALL_BYTES = bytes(range(256))
_NOT_POSTERIOR = "expected a Posterior: for each frame, pairs of a label and a weight"


def _parse_binary(reader: Reader, ndim: int) -> Floats:
    wanted = "a matrix" if ndim == 2 else "a vector"
    head = reader.peek(20)
    kind = head.partition(b" ")[0]
    if kind not in _BYTES_A_NUMBER or kind.endswith(b"V") != (ndim == 1):
        found = "integers (an alignment or a Posterior)" if head[:1] == b"\4" else shown(head)
        raise KaldiExtError(f"expected {wanted}, found {found}")
    header = reader.take(len(kind) + 1)
    if kind.startswith(b"CM"):
        header += reader.take(16)
        shape = struct.unpack("<ii", header[-8:])
    else:
        header += reader.peek(5 * ndim)
        shape = tuple(reader.size() for _ in range(ndim))
    if min(shape) < 0 or (min(shape) == 0 and max(shape) > 0):
        raise KaldiExtError(f"{wanted} cannot have the size {shape}")
    size = math.prod(shape) * _BYTES_A_NUMBER[kind]
    body = reader.take(size + (8 * shape[1] if kind == b"CM" else 0))
    if not body:
        return np.zeros(shape, np.float64 if kind.startswith(b"D") else np.float32)
    if kind == b"CM" and shape[0] > 2 * len(_ALL_BYTES):
        # Each column has only 256 values, and looking them up is quicker than decoding each cell.
        rows, columns = shape
        ranges, sizes = body[: 8 * columns], struct.pack("<ii", len(_ALL_BYTES), columns)
        table = _decode(header[:-8] + sizes + ranges + _ALL_BYTES * columns)
        return _look_up(table, np.frombuffer(body, np.uint8, offset=len(ranges)).reshape(-1, rows))
    return _decode(header + body)


def _decode(data: bytes) -> Floats:
    with np.errstate(all="ignore"):
        return np.array(read_matrix_or_vector(io.BytesIO(BINARY_MARK + data)), order="C")


@compiled
def _look_up(table: Floats, columns: Ints) -> Floats:
    matrix = np.empty(columns.shape[::-1], table.dtype)
    for t in range(len(matrix)):
        for d in range(len(columns)):
            matrix[t, d] = table[columns[d, t], d]
    return matrix


def parse_matrix(reader: Reader) -> Floats:
    """Read a matrix. A binary one keeps its precision, and a text one becomes float64."""
    if reader.binary:
        return _parse_binary(reader, 2)
    lines = reader.bracketed().replace(b";", b"\n").splitlines()
    rows = [row for line in lines if (row := line.split())]
    if len({len(row) for row in rows}) > 1:
        raise KaldiExtError("the rows of a matrix differ in length")
    numbers = parse_numbers((word for row in rows for word in row), np.float64)
    return numbers.reshape(len(rows), len(rows[0]) if rows else 0)


def parse_vector(reader: Reader) -> Floats:
    if reader.binary:
        return _parse_binary(reader, 1)
    body = reader.bracketed()
    if len(body.strip().splitlines()) > 1:
        raise KaldiExtError("expected a vector, found a matrix")
    return parse_numbers(body.split(), np.float64)


def single(values: Floats) -> Floats:
    """The values in float32, as Kaldi holds them. What is too large becomes infinite."""
    with np.errstate(over="ignore", invalid="ignore"):
        return values.astype(np.float32, copy=False)


def emit_array(writer: Writer, array: Floats) -> None:
    """Write a matrix or a vector: float64 as it is, anything else as float32."""
    array = array if array.dtype == np.float64 else array.astype(np.float32, copy=False)
    if not array.size:
        array = array.reshape((0,) * array.ndim)
    if writer.binary:
        precision = b"D" if array.dtype == np.float64 else b"F"
        writer.token(precision + (b"V" if array.ndim == 1 else b"M"))
        for size in array.shape:
            writer.integer(size)
        writer.stream.write(array.ravel().view(np.uint8).data)  # kaldiio would copy it twice
    elif array.ndim == 1:
        writer.text(f" [ {' '.join(map(str, array))} ]\n")
    else:
        writer.text(" [" + "".join(f"\n  {' '.join(map(str, row))}" for row in array) + " ]\n")


def parse_alignment(reader: Reader) -> Ints:
    if not reader.binary:
        return parse_numbers(reader.line().split(), np.int32)
    if reader.peek(1) not in (b"\4", b""):
        raise KaldiExtError(f"expected an alignment, found {shown(reader.peek(3))}")
    return reader.integers(reader.size())


def emit_alignment(writer: Writer, alignment: Ints) -> None:
    if writer.binary:
        writer.integer(len(alignment))
    writer.integers(alignment)
    writer.text("\n")


def parse_posterior(reader: Reader) -> Posterior:
    if not reader.binary:
        return _parse_text_posterior(reader.line())
    num_frames = reader.size()
    window = max(1, 15 * num_frames)
    while True:
        data = reader.peek(window)
        if len(data) < 5 * num_frames:
            raise KaldiExtError("cut short")
        used, offsets, labels, weights = _scan_posterior(np.frombuffer(data, np.uint8), num_frames)
        if used == -2:
            raise KaldiExtError(_NOT_POSTERIOR)
        if used >= 0:
            reader.take(used)
            return Posterior(offsets, labels.view(np.int32), weights.view(np.float32))
        if len(data) < window:
            raise KaldiExtError(f"cut short, or not a Posterior of {num_frames} frames")
        window *= 4


@compiled
def _scan_posterior(data: Ints, num_frames: int) -> tuple[int, Ints, Ints, Ints]:
    """The bytes used (-1 if they ran out, -2 if malformed), offsets, labels and weight bits."""
    cells = np.empty(len(data) // 5, np.uint32)
    for i in range(len(cells)):
        at = 5 * i + 1
        cells[i] = data[at] | data[at + 1] << 8 | data[at + 2] << 16 | data[at + 3] << 24
    offsets = np.zeros(num_frames + 1, np.int64)
    labels, weights = np.empty_like(cells), np.empty_like(cells)
    at = 0
    for t in range(num_frames):
        if at >= len(cells):
            return -1, offsets, labels, weights
        count = int(cells[at])
        end = at + 1 + 2 * count
        if (data[5 * at : 5 * min(end, len(cells)) : 5] != 4).any():
            return -2, offsets, labels, weights
        if end > len(cells):
            return -1, offsets, labels, weights
        offsets[t + 1] = offsets[t] + count
        for k in range(count):
            labels[offsets[t] + k] = cells[at + 1 + 2 * k]
            weights[offsets[t] + k] = cells[at + 2 + 2 * k]
        at = end
    return 5 * at, offsets, labels[: offsets[-1]].copy(), weights[: offsets[-1]].copy()


def _parse_text_posterior(line: bytes) -> Posterior:
    *groups, rest = line.split(b"]")
    frames = [group.split() for group in groups]
    if rest.strip() or any(frame[:1] != [b"["] or len(frame) % 2 == 0 for frame in frames):
        raise KaldiExtError(_NOT_POSTERIOR)
    return Posterior(
        offsets_of([len(frame) // 2 for frame in frames]),
        parse_numbers((word for frame in frames for word in frame[1::2]), np.int32),
        parse_numbers((word for frame in frames for word in frame[2::2]), np.float32),
    )


def emit_posterior(writer: Writer, posterior: Posterior) -> None:
    weights = posterior.weights.astype(np.float32)
    if writer.binary:
        # A float is tagged like an integer, so its bits can pass for one.
        pairs = np.stack([posterior.labels, weights.view(np.int32)], axis=1).ravel()
        writer.integer(len(posterior))
        writer.integers(np.insert(pairs, 2 * posterior.offsets[:-1], np.diff(posterior.offsets)))
        return
    entries = [
        f"{label} {weight!s} " for label, weight in zip(posterior.labels, weights, strict=True)
    ]
    bounds = zip(posterior.offsets[:-1], posterior.offsets[1:], strict=True)
    writer.text("".join(f"[ {''.join(entries[first:end])}] " for first, end in bounds) + "\n")


def parse_frames(reader: Reader) -> Floats | Posterior:
    """A matrix or a Posterior. In text, a Posterior is one line, and begins with a label."""
    if reader.binary:
        return parse_posterior(reader) if reader.peek(1) == b"\4" else parse_matrix(reader)
    is_posterior = re.match(rb"[ \t]*(\[ +\] +)*\[ +(\d+ +\S+ +)+\] +\[", reader.peek(1 << 16))
    return parse_posterior(reader) if is_posterior else parse_matrix(reader)


def emit_frames(writer: Writer, frames: Floats | Posterior) -> None:
    if isinstance(frames, Posterior):
        emit_posterior(writer, frames)
    else:
        emit_array(writer, frames)


def parse_labels(reader: Reader) -> Floats:
    """A matrix with a column for each stream. One stream may come as integers, like alignments."""
    is_matrix = (
        reader.peek(1) != b"\4" if reader.binary else re.match(rb"[ \t]*\[", reader.peek(64))
    )
    return parse_matrix(reader) if is_matrix else parse_alignment(reader)[:, None].astype(float)


def read_matrix(name: Name) -> Floats:
    """Read a file of one matrix, such as `final.mat`."""
    return read_object(name, parse_matrix)


def read_vector(name: Name) -> Floats:
    """Read a file of one vector, such as `final.occs`."""
    return read_object(name, parse_vector)


def write_array_file(name: Name, array: Floats, binary: bool = True) -> None:
    """Write a file of one matrix or vector."""
    write_object(name, emit_array, array, binary)
