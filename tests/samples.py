"""Every format, with a way to make a random object of it."""

import io

import factories as make
import numpy as np

from kaldi_ext.formats import gmm, lattice, nnet3, transitions, tree, values
from kaldi_ext.formats.codec import Reader, Writer


def _system(random):
    return make.random_system(
        random, [make.BAKIS, make.LOOPING, make.CHAIN][random.integers(3)], splits=2
    )


def _model(random):
    system = make.random_system(random, splits=0, phones=(1,))
    return system.transitions, make.random_gmm(random, (2, 1), 2)


def _array(*shape):
    return lambda random: random.normal(size=shape).astype(
        [np.float32, np.float64][random.integers(2)]
    )


FORMATS = {
    "matrix": (values.parse_matrix, values.emit_array, _array(3, 4)),
    "vector": (values.parse_vector, values.emit_array, _array(5)),
    "alignment": (values.parse_alignment, values.emit_alignment, lambda r: r.integers(1, 999, 6)),
    "posterior": (values.parse_posterior, values.emit_posterior, make.random_posterior),
    "lattice": (lattice.parse_lattice, lattice.emit_compact, make.random_lattice),
    "plain lattice": (lattice.parse_lattice, lattice.emit_plain, make.random_lattice),
    "topology": (
        transitions.parse_topology,
        transitions.emit_topology,
        lambda r: _system(r).transitions.topology,
    ),
    "transitions": (
        transitions.parse_transitions,
        transitions.emit_transitions,
        lambda r: _system(r).transitions,
    ),
    "tree": (tree.parse_tree, tree.emit_tree, lambda r: _system(r).tree),
    "model": (gmm.parse_model, gmm.emit_model, _model),
    "statistics": (gmm.parse_stats, gmm.emit_stats, make.random_stats),
    "network": (nnet3.parse_network, nnet3.emit_network, make.random_network),
}


def encode(name, value, binary):
    writer = Writer(io.BytesIO(), binary)
    if "lattice" not in name:
        writer.begin()
    FORMATS[name][1](writer, value)
    return writer.stream.getvalue()


def decode(name, data):
    reader = Reader(io.BytesIO(data))
    reader.begin()
    return FORMATS[name][0](reader)
