"""One network that does the work of two, with the product of their posteriors as its own."""

import numpy as np
from scipy.linalg import block_diag

from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.types.network import Network


def product_network(
    first: Network, second: Network, first_classes: Ints, second_classes: Ints
) -> Network:
    """The network whose output i is in proportion to the product of one output of each.

    The two have the same input, context and depth. first_classes, second_classes: (outputs,).
    """
    layers: list[tuple[Floats, Floats]] = []
    for (matrix, bias), (other, other_bias) in zip(first.layers, second.layers, strict=True):
        joined = block_diag(matrix, other) if layers else np.vstack([matrix, other])
        layers.append((joined, np.concatenate([bias, other_bias])))
    matrix, bias = layers.pop()
    second_rows = len(first.layers[-1][1]) + second_classes
    output = matrix[first_classes] + matrix[second_rows], bias[first_classes] + bias[second_rows]
    return Network(first.context, (*layers, output))
