"""An nnet3 network as Kaldi stores it: a graph of nodes, and the components that they apply."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from kaldi_ext.arrays import Floats

FEATURES = "input"
IVECTOR = "ivector"
OUTPUT = "output"

Parameters = dict[tuple[str, str], Floats]  # by the component's name and the field's


class Term(NamedTuple):
    """`scale` times the value that `node` has `offset` frames later."""

    node: str
    offset: int = 0
    scale: float = 1.0


Descriptor = tuple[tuple[Term, ...], ...]  # sums of terms, side by side


class Node(NamedTuple):
    """Reads `descriptor`, and then applies `component` or keeps `columns`, if it has either."""

    descriptor: Descriptor
    component: str | None = None
    columns: slice | None = None

    @property
    def sources(self) -> set[str]:
        """The nodes that it reads."""
        return {term.node for terms in self.descriptor for term in terms}


class Component(NamedTuple):
    """`kind` is Kaldi's class without the word Component. `fields` are named by its tokens."""

    kind: str
    fields: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Nnet:
    """`nodes` are those that the output needs, each after all that it reads."""

    input_dims: dict[str, int]
    nodes: dict[str, Node]
    components: dict[str, Component]
