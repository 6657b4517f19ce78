"""The hidden layers of an nnet3 network, and their values."""

from collections.abc import Sequence
from dataclasses import replace

from kaldi_ext.arrays import Floats
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.nnet3.chunks import run_in_chunks
from kaldi_ext.nnet3.components import MATRIX_FIELD
from kaldi_ext.nnet3.computation import Computation, Inputs
from kaldi_ext.nnet3.operations import NumpyOperations
from kaldi_ext.types.nnet3 import OUTPUT, Nnet, Node, Term


def _is_trained(nnet: Nnet, node: Node) -> bool:
    return node.component is not None and nnet.components[node.component].kind in MATRIX_FIELD


def hidden_layers(nnet: Nnet) -> list[str]:
    """The nodes between two trained matrices that no path bypasses, from the input up."""
    names = []
    read_later: set[str] = set()
    feeds_matrix: set[str] = set()
    for name, node in reversed(nnet.nodes.items()):
        if name in feeds_matrix and read_later & nnet.nodes.keys() == {name}:
            names.append(name)
        read_later = (read_later - {name}) | node.sources
        if _is_trained(nnet, node):
            feeds_matrix |= node.sources
    return [name for name in reversed(names) if _has_trained_node(up_to(nnet, name))]


def _has_trained_node(nnet: Nnet) -> bool:
    return any(_is_trained(nnet, node) for node in nnet.nodes.values())


def up_to(nnet: Nnet, *names: str) -> Nnet:
    """The network whose output is those nodes, side by side."""
    needed = set(names)
    for name, node in reversed(nnet.nodes.items()):
        if name in needed:
            needed |= node.sources
    nodes = {name: node for name, node in nnet.nodes.items() if name in needed}
    output = Node(tuple((Term(name),) for name in names))
    return replace(nnet, nodes=nodes | {OUTPUT: output})


class HiddenLayers:
    """A network's hidden layers, each with a row for every `step` frames."""

    def __init__(self, nnet: Nnet, step: int) -> None:
        self._nnet = nnet
        self._step = step
        self._computations: dict[tuple[str, ...], Computation] = {}
        self._widths: dict[str, int] = {}
        self.names = hidden_layers(nnet)
        if not self.names:
            raise KaldiExtError("has no hidden layer")

    def run(self, inputs: Inputs, names: Sequence[str]) -> list[Floats]:
        """The (outputs, dim) rows of each layer, from one pass."""
        joined = self._joined(inputs, tuple(names))
        layers = []
        for name in names:
            width = self._width(inputs, name)
            layers.append(joined[:, :width])
            joined = joined[:, width:]
        return layers

    def _joined(self, inputs: Inputs, names: tuple[str, ...]) -> Floats:
        if names not in self._computations:
            below = up_to(self._nnet, *names)
            self._computations[names] = Computation(below, self._step, NumpyOperations())
        return run_in_chunks(self._computations[names], inputs, {})

    def _width(self, inputs: Inputs, name: str) -> int:
        if name not in self._widths:
            first_frame = {node: frames[:1] for node, frames in inputs.items()}
            self._widths[name] = self._joined(first_frame, (name,)).shape[1]
        return self._widths[name]
