"""Running an nnet3 network on whole utterances, with an i-vector for each frame."""

from collections.abc import Mapping, Sequence

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.nnet3.computation import Computation, Inputs
from kaldi_ext.nnet3.operations import Array
from kaldi_ext.types.nnet3 import FEATURES


def run_in_a_row(
    network: Computation,
    utterances: Sequence[Inputs],
    parameters: Mapping[tuple[str, str], Array],
    multiple: int = 1,
) -> tuple[Array, list[int]]:
    """Run utterances as one sequence, each with its edge frames repeated as context.

    Returns (rows, dim), and the sizes of its parts: an utterance's outputs, a gap, and so on.
    The last gap fills the rows up to a `multiple`.
    """
    left = max(0, *(-span.first for span in network.input_spans.values()))
    right = max(0, *(span.last for span in network.input_spans.values()))
    lengths = [network.num_outputs(len(inputs[FEATURES])) for inputs in utterances]
    gap = network.num_outputs(left + right + 1) - 1
    sizes = [size for length in lengths for size in (length, gap)]
    sizes[-1] = -sum(sizes[:-1]) % multiple
    duration = (sum(sizes) - 1) * network.subsampling  # from the first output to the last
    values = {}
    for name, (first, last, step) in network.input_spans.items():
        pieces = []
        for inputs, length in zip(utterances, lengths, strict=True):
            times = np.arange((length + gap) * network.subsampling) - left
            pieces.append(inputs[name].take(times, axis=0, mode="clip"))
        rows = np.arange(left + first, left + duration + last + 1, step)
        values[name] = np.concatenate(pieces).take(rows, axis=0, mode="clip")[:, None]
    return network.forward(values, duration, parameters)[:, 0], sizes


def run_whole(network: Computation, inputs: Inputs) -> Floats:
    """The (outputs, dim) outputs for one utterance. `network` has numpy's operations."""
    with np.errstate(all="ignore"):  # scores that are not finite are refused later
        return run_in_a_row(network, [inputs], {})[0]
