"""An nnet3 `final.mdl`: read, changed part by part, and written whole.

A part that is not changed keeps its bytes, with the settings that only Kaldi's training reads.
"""

import io
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.formats.codec import Reader, Writer
from kaldi_ext.formats.model_kind import read_model_kind
from kaldi_ext.formats.nnet3_components import Stretch, encode_value, parse_component
from kaldi_ext.formats.nnet3_config import lines_of, parse_config
from kaldi_ext.formats.nnet3_head import parse_config_lines, parse_tail
from kaldi_ext.formats.streams import Name, open_input, open_output
from kaldi_ext.formats.transitions import emit_transitions, parse_transitions
from kaldi_ext.types.nnet3 import Component, Nnet
from kaldi_ext.types.transitions import TransitionModel

NewValues = Mapping[tuple[str, str], Floats | int]  # by the component's name and the field's


class _Encoded(NamedTuple):
    """The file's parts, in their order. `transitions` begins with any mark of a binary file."""

    is_binary: bool
    transitions: bytes
    config: list[str]
    components: dict[str, list[Stretch]]
    tail: bytes


@dataclass(frozen=True, eq=False)
class NnetFile:
    transitions: TransitionModel
    nnet: Nnet
    encoded: _Encoded

    def with_parameters(self, values: NewValues) -> "NnetFile":
        """A copy with other parameters. If their sizes change, `Dim` must be given too."""
        components = dict(self.nnet.components)
        stretches = dict(self.encoded.components)
        for (name, field), value in values.items():
            kind, fields = components[name]
            if np.array_equal(value, fields[field]):
                continue
            components[name] = Component(kind, fields | {field: value})
            new = Stretch(field, encode_value(value, self.encoded.is_binary))
            stretches[name] = [new if old.field == field else old for old in stretches[name]]
        return NnetFile(
            self.transitions,
            replace(self.nnet, components=components),
            self.encoded._replace(components=stretches),
        )

    def with_transitions(self, transitions: TransitionModel) -> "NnetFile":
        writer = Writer(stream := io.BytesIO(), self.encoded.is_binary)
        writer.begin()
        emit_transitions(writer, transitions)
        return NnetFile(
            transitions, self.nnet, self.encoded._replace(transitions=stream.getvalue())
        )

    def without_unused_nodes(self) -> "NnetFile":
        """A copy with only what the node `output` needs, and so without `output-xent`."""
        used = {node.component for node in self.nnet.nodes.values()}
        components = {name: c for name, c in self.nnet.components.items() if name in used}
        encoded = self.encoded._replace(
            config=lines_of({*self.nnet.input_dims, *self.nnet.nodes}, self.encoded.config),
            components={name: self.encoded.components[name] for name in components},
        )
        return NnetFile(self.transitions, replace(self.nnet, components=components), encoded)


def parse_nnet_file(content: bytes) -> NnetFile:
    reader = Reader(io.BytesIO(content))
    reader.begin()
    transitions = parse_transitions(reader)
    reader.skip_space()
    encoded_transitions = content[: reader.tell()]
    config = parse_config_lines(reader)
    reader.expect(b"<NumComponents>")
    components = {}
    stretches = {}
    for _ in range(reader.size()):
        reader.skip_space()
        start = reader.tell()
        reader.expect(b"<ComponentName>")
        name = reader.token().decode(errors="replace")
        with concerning(f"component {name}"):
            components[name], stretches[name] = parse_component(reader, content, start)
    reader.skip_space()
    tail = content[reader.tell() :]
    if len(parse_tail(reader)):
        raise KaldiExtError("has priors, so it is a cross-entropy network and not a chain model")
    input_dims, nodes = parse_config(config)
    for name, node in nodes.items():
        if node.component is not None and node.component not in components:
            raise KaldiExtError(f"node {name}: there is no component {node.component}")
    encoded = _Encoded(reader.binary, encoded_transitions, config, stretches, tail)
    return NnetFile(transitions, Nnet(input_dims, nodes, components), encoded)


def read_nnet_file(name: Name) -> NnetFile:
    with open_input(name) as stream, concerning(name):
        return parse_nnet_file(stream.read())


def write_nnet_file(name: Name, file: NnetFile, parameters: NewValues | None = None) -> None:
    """Write a model with other parameters. Kaldi works out the context again as it reads."""
    encoded = file.with_parameters(parameters or {}).encoded
    with open_output(name) as stream:
        writer = Writer(stream, encoded.is_binary)
        stream.write(encoded.transitions)
        stream.write("\n".join(["<Nnet3> ", *encoded.config, "", ""]).encode())
        writer.token(b"<NumComponents>")
        writer.integer(len(encoded.components))
        writer.text("\n")
        for stretches in encoded.components.values():
            stream.writelines(stretch.content for stretch in stretches)
            writer.text(" \n")
        stream.write(encoded.tail)


def is_nnet3_model(name: Name) -> bool:
    """Whether a network follows the transition model. Only the file's beginning is read."""
    return read_model_kind(name) == "nnet3"
