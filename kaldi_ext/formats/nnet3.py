"""The built-in network as a raw nnet3 model."""

import re

import numpy as np

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.codec import Reader, Writer, read_object, write_object
from kaldi_ext.formats.streams import Name
from kaldi_ext.formats.values import emit_array, parse_matrix, parse_vector, single
from kaldi_ext.types.network import Network


def _components(num_layers: int) -> list[tuple[str, str]]:
    """The name and type of each component, in order."""
    components = []
    for layer in range(1, num_layers + 1):
        components.append((f"affine{layer}", "FixedAffineComponent"))
        components.append((f"relu{layer}", "RectifiedLinearComponent"))
    return [*components[:-1], ("softmax", "SoftmaxComponent")]


def _config(network: Network) -> list[str]:
    offsets = range(-network.context, network.context + 1)
    source = f"Append({', '.join(f'Offset(input, {t})' if t else 'input' for t in offsets)})"
    lines = [f"input-node name=input dim={network.input_dim}"]
    for name, _ in _components(len(network.layers)):
        lines.append(f"component-node name={name} component={name} input={source}")
        source = name
    return [*lines, f"output-node name=output input={source} objective=linear"]


def emit_network(writer: Writer, network: Network) -> None:
    writer.stream.write("\n".join(["<Nnet3> ", *_config(network), "", ""]).encode())
    writer.token(b"<NumComponents>")
    writer.integer(2 * len(network.layers))
    for index, (name, kind) in enumerate(_components(len(network.layers))):
        matrix, bias = network.layers[index // 2]
        writer.token(f"<ComponentName> {name} <{kind}>".encode())
        arrays = [(b"<LinearParams>", matrix), (b"<BiasParams>", bias)]
        if index % 2:
            writer.token(b"<Dim>")
            writer.integer(len(bias))
            arrays = [(b"<ValueAvg>", bias[:0]), (b"<DerivAvg>", bias[:0])]
        for token, array in arrays:
            writer.token(token)
            emit_array(writer, single(array))
        if index % 2:
            writer.token(b"<Count>")
            writer.real(0, "d")
        writer.token(f"</{kind}>".encode())
    writer.token(b"</Nnet3>")


def parse_network(reader: Reader) -> Network:
    reader.expect(b"<Nnet3>")
    config = reader.until(b"\n\n").decode(errors="replace").strip().split("\n")
    reader.expect(b"<NumComponents>")
    if reader.size() != len(config) - 2 or len(config) % 2 or len(config) < 4:
        raise KaldiExtError("not a network that kaldi-ext wrote")
    layers = []
    for index, (name, kind) in enumerate(_components(len(config) // 2 - 1)):
        for token in "<ComponentName>", name, f"<{kind}>":
            reader.expect(token.encode())
        if index % 2 == 0:
            reader.expect(b"<LinearParams>")
            matrix = single(parse_matrix(reader))
            reader.expect(b"<BiasParams>")
            layers.append((matrix, single(parse_vector(reader))))
        else:
            reader.expect(b"<Dim>")
            reader.size()
            for statistic in b"<ValueAvg>", b"<DerivAvg>":
                reader.expect(statistic)
                parse_vector(reader)
            reader.expect(b"<Count>")
            reader.real()
        reader.expect(f"</{kind}>".encode())
    reader.expect(b"</Nnet3>")
    network = Network(len(re.findall("Offset", config[1])) // 2, tuple(layers))
    width = network.input_dim * (2 * network.context + 1)
    for matrix, bias in layers:
        finite = np.isfinite(matrix).all() and np.isfinite(bias).all()
        if matrix.shape != (len(bias), width) or not matrix.size or not finite:
            raise KaldiExtError("the network's layers disagree in size, or are not finite")
        width = len(bias)
    if config != _config(network):
        raise KaldiExtError("not a network that kaldi-ext wrote")
    return network


def read_network(name: Name) -> Network:
    return read_object(name, parse_network)


def write_network(name: Name, network: Network) -> None:
    write_object(name, emit_network, network, binary=True)
