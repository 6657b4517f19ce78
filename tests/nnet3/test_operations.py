"""A network is the same in numpy and in PyTorch, and numpy too refuses layers that do not fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import kaldi_ext as kx
from kaldi_ext.nnet3.chunks import run_in_chunks
from kaldi_ext.nnet3.computation import Computation
from kaldi_ext.nnet3.network import ChainNetwork
from kaldi_ext.nnet3.operations import NumpyOperations
from kaldi_ext.types.nnet3 import Component, Nnet, Node, Term

pytestmark = pytest.mark.usefixtures("chain_recipe")


def numbers(*shape):
    return np.random.default_rng(shape).normal(size=shape).astype(np.float32)


INPUTS = {"input": numbers(12, 6)}


def network_of(kind, fields, output_terms=("layer",)):
    nodes = {
        "layer": Node(((Term("input"),),), "layer"),
        "output": Node((tuple(map(Term, output_terms)),)),
    }
    return Nnet({"input": 6}, nodes, {"layer": Component(kind, fields)})


def in_numpy(nnet):
    return run_in_chunks(Computation(nnet, 3, NumpyOperations()), INPUTS, {})


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        *((kind, {}) for kind in ("RectifiedLinear", "Sigmoid", "Tanh", "LogSoftmax")),
        ("Normalize", {"BlockDim": 3, "AddLogStddev": True, "TargetRms": 0.5}),
        ("ScaleAndOffset", {"Scales": numbers(3), "Offsets": numbers(4)[1:]}),
        ("Permute", {"ColumnMap": [5, 3, 1, 0, 2, 4]}),
        ("Tdnn", {"TimeOffsets": [-1, 0, 2], "LinearParams": numbers(4, 18)}),
        ("Tdnn", {"TimeOffsets": [0, 1], "LinearParams": numbers(8, 12), "BiasParams": numbers(8)}),
    ],
)
def test_both_libraries_give_the_same_outputs(kind, fields):
    nnet = network_of(kind, fields)
    outputs = in_numpy(nnet)
    assert outputs.dtype == np.float32
    assert_allclose(outputs, ChainNetwork(nnet, 3).scores(INPUTS), atol=1e-5)


@pytest.mark.parametrize(
    "nnet",
    [
        network_of("Linear", {"Params": numbers(4, 7)}),
        network_of("Linear", {"Params": numbers(4, 6)}, ("input", "layer")),
        network_of("ScaleAndOffset", {"Scales": numbers(6), "Offsets": numbers(3)}),
        network_of("ScaleAndOffset", {"Scales": numbers(4), "Offsets": numbers(4)}),
        network_of("Normalize", {"BlockDim": 4}),
    ],
)
def test_layers_that_do_not_fit_are_refused(nnet):
    with pytest.raises(kx.KaldiExtError, match="layers do not fit together"):
        in_numpy(nnet)
