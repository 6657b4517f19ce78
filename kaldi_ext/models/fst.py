"""A decoding graph, without its weights."""

from typing import NamedTuple

from kaldi_ext.arrays import Bools, Ints


class Fst(NamedTuple):
    """State s has the arcs offsets[s] to offsets[s + 1]. The label 0 is epsilon.

    offsets: (states + 1,).  is_final: (states,).  inputs, outputs, targets: (arcs,).
    """

    start: int
    offsets: Ints
    is_final: Bools
    inputs: Ints
    outputs: Ints
    targets: Ints
