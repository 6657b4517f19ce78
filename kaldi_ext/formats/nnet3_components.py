"""The components of an nnet3 network, each a list of tokens with their values."""

import io
from typing import Any, NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.codec import Reader, Writer, parse_numbers, shown
from kaldi_ext.formats.values import emit_array, parse_matrix, parse_vector, single
from kaldi_ext.types.nnet3 import Component

KINDS = {
    *("Affine", "NaturalGradientAffine", "FixedAffine", "Linear", "Tdnn", "TimeHeightConvolution"),
    *("BatchNorm", "Normalize", "FixedScale", "FixedBias", "ScaleAndOffset", "Permute"),
    *("RectifiedLinear", "Sigmoid", "Tanh", "LogSoftmax"),
    *("NoOp", "Dropout", "GeneralDropout", "SpecAugmentTimeMask"),
}
_MATRICES = {"LinearParams", "Params"}
_INTEGER_LISTS = {"TimeOffsets", "RequiredTimeOffsets", "ColumnMap"}
_INTEGERS = {
    *("Dim", "BlockDim", "InputDim", "NumFiltersIn", "NumFiltersOut"),
    *("HeightIn", "HeightOut", "HeightSubsampleOut"),
}


def _parse_pairs(reader: Reader) -> list[list[int]]:
    if reader.binary:
        numbers = np.frombuffer(reader.take(8 * reader.size()), "<i4")
    else:
        numbers = parse_numbers(reader.bracketed().replace(b",", b" ").split(), np.int32)
    if len(numbers) % 2:
        raise KaldiExtError("expected pairs of integers")
    return numbers.reshape(-1, 2).tolist()


def _parse_value(reader: Reader, kind: str, field: str) -> Any:
    if field in _MATRICES:
        return single(parse_matrix(reader))
    if field in _INTEGERS:
        return reader.size()
    if field in _INTEGER_LISTS:
        return reader.integer_list()
    if (kind, field) == ("TimeHeightConvolution", "Offsets"):
        return _parse_pairs(reader)
    if reader.comes(b"[") or reader.peek(3) in (b"FV ", b"DV "):
        return single(parse_vector(reader))
    if reader.peek(1) in (b"T", b"F"):
        return reader.take(1) == b"T"
    return reader.real()  # or an integer that only Kaldi's training reads: the two look alike


class Stretch(NamedTuple):
    """Bytes of a component as Kaldi wrote them: the value of `field`, or the tokens between."""

    field: str | None
    content: bytes


def parse_component(reader: Reader, content: bytes, start: int) -> tuple[Component, list[Stretch]]:
    """Read a component from `content`. Its stretches run from `start` to its end."""
    opening = reader.token()
    kind = opening.decode(errors="replace").strip("<>").removesuffix("Component")
    if kind not in KINDS:
        raise KaldiExtError(
            f"{shown(opening)} is not supported, only the layers of TDNN, TDNN-F and CNN-TDNN"
        )
    closings = b"</" + opening[1:], opening  # Kaldi once left out the slash
    fields = {}
    stretches = []
    while (token := reader.token()) not in closings:
        field = token.decode(errors="replace").strip("<>")
        first = last = reader.tell()
        while not reader.comes(b"<"):
            fields[field] = _parse_value(reader, kind, field)
            last = reader.tell()
        stretches += [Stretch(None, content[start:first]), Stretch(field, content[first:last])]
        start = last
    for field, value in fields.items():
        if field in {*_MATRICES, "BiasParams"} and not np.isfinite(value).all():
            raise KaldiExtError(f"its {field} are not finite")
    return Component(kind, fields), [*stretches, Stretch(None, content[start : reader.tell()])]


def encode_value(value: Floats | int, binary: bool) -> bytes:
    """The bytes of a matrix or a vector of any size, or of a dimension."""
    stream = io.BytesIO()
    writer = Writer(stream, binary)
    if isinstance(value, int):
        writer.text(" ")
        writer.integer(value)
    else:
        emit_array(writer, single(value))
    return stream.getvalue()
