"""An nnet3 `final.mdl`. It is written by patching what was read, so all else keeps its bytes."""

import io
from dataclasses import dataclass
from typing import Any

import numpy as np

from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.formats.codec import Reader, Writer, parse_numbers, read_object, shown
from kaldi_ext.formats.nnet3_config import parse_config
from kaldi_ext.formats.nnet3_head import parse_head, parse_tail
from kaldi_ext.formats.streams import Name, open_input, open_output
from kaldi_ext.formats.transitions import parse_transitions
from kaldi_ext.formats.values import emit_array, parse_matrix, parse_vector, single
from kaldi_ext.models.nnet3 import Component, Nnet, Parameters
from kaldi_ext.models.transitions import TransitionModel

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


@dataclass(frozen=True, eq=False)
class NnetFile:
    """`spans` says where in `content` each field of each component lies."""

    transitions: TransitionModel
    nnet: Nnet
    content: bytes
    spans: dict[tuple[str, str], slice]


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


def _parse_component(reader: Reader) -> tuple[Component, dict[str, slice]]:
    opening = reader.token()
    kind = opening.decode(errors="replace").strip("<>").removesuffix("Component")
    if kind not in KINDS:
        raise KaldiExtError(
            f"{shown(opening)} is not supported, only the layers of TDNN, TDNN-F and CNN-TDNN"
        )
    fields = {}
    spans = {}
    while (token := reader.token()) != b"</" + opening[1:]:
        field = token.decode(errors="replace").strip("<>")
        start = reader.tell()
        while not reader.comes(b"<"):
            fields[field] = _parse_value(reader, kind, field)
            spans[field] = slice(start, reader.tell())
    for field, value in fields.items():
        if field in {*_MATRICES, "BiasParams"} and not np.isfinite(value).all():
            raise KaldiExtError(f"its {field} are not finite")
    return Component(kind, fields), spans


def parse_nnet_file(content: bytes) -> NnetFile:
    reader = Reader(io.BytesIO(content))
    reader.begin()
    transitions, config = parse_head(reader)
    reader.expect(b"<NumComponents>")
    components = {}
    spans = {}
    for _ in range(reader.size()):
        reader.expect(b"<ComponentName>")
        name = reader.token().decode(errors="replace")
        with concerning(f"component {name}"):
            components[name], own_spans = _parse_component(reader)
        for field, span in own_spans.items():
            spans[name, field] = span
    if len(parse_tail(reader)):
        raise KaldiExtError("has priors, so it is a cross-entropy network and not a chain model")
    input_dims, nodes = parse_config(config)
    for name, node in nodes.items():
        if node.component is not None and node.component not in components:
            raise KaldiExtError(f"node {name}: there is no component {node.component}")
    return NnetFile(transitions, Nnet(input_dims, nodes, components), content, spans)


def read_nnet_file(name: Name) -> NnetFile:
    with open_input(name) as stream, concerning(name):
        return parse_nnet_file(stream.read())


def write_nnet_file(name: Name, original: NnetFile, parameters: Parameters) -> None:
    """Write `original`, with these parameters in place of its own."""
    binary = original.content.startswith(b"\0B")
    copied = 0
    with open_output(name) as stream:
        for key in sorted(parameters, key=lambda key: original.spans[key].start):
            component, field = key
            old = original.nnet.components[component].fields[field]
            if np.array_equal(parameters[key], old):
                continue
            span = original.spans[key]
            stream.write(original.content[copied : span.start])
            emit_array(Writer(stream, binary), single(parameters[key]))
            copied = span.stop
        stream.write(original.content[copied:])


def is_nnet3_model(name: Name) -> bool:
    """Whether a network follows the transition model. Only the file's beginning is read."""

    def parse(reader: Reader) -> bool:
        parse_transitions(reader)
        return reader.comes(b"<Nnet3>")

    return read_object(name, parse, whole=False)
