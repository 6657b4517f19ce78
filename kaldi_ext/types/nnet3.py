"""An nnet3 network as Kaldi stores it: a graph of nodes, and the components that they apply."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from kaldi_ext.arrays import Floats

FEATURES = "input"
IVECTOR = "ivector"
OUTPUT = "output"

Parameters = dict[tuple[str, str], Floats]  # by the component's name and the field's


class Term(NamedTuple):
    """A term of a descriptor: `scale` times the value of `node`, `offset` frames later."""

    node: str
    offset: int = 0
    scale: float = 1.0


Descriptor = tuple[tuple[Term, ...], ...]  # sums of terms, side by side


class Node(NamedTuple):
    """A node, which reads `descriptor` and then applies any `component` or keeps `columns`."""

    descriptor: Descriptor
    component: str | None = None
    columns: slice | None = None

    @property
    def sources(self) -> set[str]:
        """The nodes that this node reads."""
        return {term.node for terms in self.descriptor for term in terms}


class Component(NamedTuple):
    """A component. `kind` is Kaldi's class without "Component", and its tokens name `fields`."""

    kind: str
    fields: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Nnet:
    """An nnet3 network: the `nodes` that the output needs, each after all that it reads."""

    input_dims: dict[str, int]
    nodes: dict[str, Node]
    components: dict[str, Component]
