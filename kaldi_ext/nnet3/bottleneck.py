"""A chain network in two parts: all below its output layer, and that layer as emissions."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.nnet3.chunks import run_in_chunks
from kaldi_ext.nnet3.components import BIAS_FIELD, MATRIX_FIELD, time_offsets
from kaldi_ext.nnet3.computation import Computation, Inputs
from kaldi_ext.nnet3.operations import NumpyOperations
from kaldi_ext.types.nnet3 import FEATURES, IVECTOR, OUTPUT, Nnet, Node, Parameters, Term
from kaldi_ext.types.output_layer import OutputLayer


class SplitNetwork(NamedTuple):
    """A chain network, split at its bottleneck: the input of the output component `top`."""

    nnet: Nnet
    below: Computation
    top: str

    @classmethod
    def of(cls, nnet: Nnet, subsampling: int) -> "SplitNetwork":
        name = nnet.nodes[OUTPUT].descriptor[0][0].node
        last = nnet.nodes.get(name)
        top = last.component if last and nnet.nodes[OUTPUT].descriptor == ((Term(name),),) else None
        component = nnet.components[top] if top else None
        if not (component and component.kind in MATRIX_FIELD and time_offsets(component) == [0]):
            raise KaldiExtError("does not end in an affine layer, as chain networks do")
        assert last
        assert top
        nodes = {own: node for own, node in nnet.nodes.items() if own not in (name, OUTPUT)}
        below = replace(nnet, nodes=nodes | {OUTPUT: Node(last.descriptor)})
        return cls(nnet, Computation(below, subsampling, NumpyOperations()), top)

    def inputs(self, rows: Floats) -> Inputs:
        """The network's inputs by name, from (frames, dim + i-vector dim) rows that join them."""
        dims = self.nnet.input_dims
        if rows.shape[1] != sum(dims.values()):
            wanted = " and ".join(f"{dim} of {name}" for name, dim in dims.items())
            raise KaldiExtError(f"has {rows.shape[1]} dimensions, and the network takes {wanted}")
        parts = {FEATURES: rows[:, : dims[FEATURES]], IVECTOR: rows[:, dims[FEATURES] :]}
        return {name: parts[name] for name in dims}

    def bottleneck(self, rows: Floats, parameters: Parameters | None = None) -> Floats:
        """The (outputs, dim) bottleneck activations, from rows as `inputs` takes them."""
        return run_in_chunks(self.below, self.inputs(rows), parameters or {})

    def output_layer(self, scale: float, parameters: Parameters | None = None) -> OutputLayer:
        kind, fields = self.nnet.components[self.top]
        changed = {f: array for (c, f), array in (parameters or {}).items() if c == self.top}
        fields = fields | changed
        matrix = fields[MATRIX_FIELD[kind]]
        bias = fields.get(BIAS_FIELD, ())
        return OutputLayer(matrix, bias if len(bias) else np.zeros(len(matrix), np.float32), scale)
