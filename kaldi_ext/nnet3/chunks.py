"""Running a network as Kaldi's decoder does: in chunks, each with one i-vector."""

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.nnet3.computation import Computation, Inputs
from kaldi_ext.types.nnet3 import FEATURES, IVECTOR, Parameters


def run_in_chunks(network: Computation, inputs: Inputs, parameters: Parameters) -> Floats:
    """The (outputs, dim) outputs for one utterance. `network` has numpy's operations.

    A chunk is a run of outputs with one i-vector, which its context gets too. Those of one length
    run side by side.
    """
    num_outputs = network.num_outputs(len(inputs[FEATURES]))
    ivectors = inputs.get(IVECTOR, inputs[FEATURES][:, :0])[:: network.subsampling]
    starts = np.append(0, 1 + np.flatnonzero(np.diff(ivectors, axis=0).any(axis=1)))
    lengths = np.diff(starts, append=num_outputs)
    outputs = []
    places = []
    for length in np.unique(lengths).tolist():
        firsts = starts[lengths == length]
        duration = (length - 1) * network.subsampling
        chunks = {}
        for name, (first, last, step) in network.input_spans.items():
            offsets = np.arange(first, duration + last + 1, step)[:, None]
            times = firsts * network.subsampling + (0 * offsets if name == IVECTOR else offsets)
            chunks[name] = inputs[name].take(times, axis=0, mode="clip")
        rows = _forward(network, chunks, duration, parameters)
        outputs.append(rows.reshape(-1, rows.shape[2]))
        places.append((np.arange(length)[:, None] + firsts).ravel())
    return np.concatenate(outputs)[np.concatenate(places).argsort()]


def _forward(network: Computation, chunks: Inputs, duration: int, parameters: Parameters) -> Floats:
    try:
        with np.errstate(all="ignore"):  # scores that are not finite are refused later
            return network.forward(chunks, duration, parameters)
    except (IndexError, ValueError) as error:
        raise KaldiExtError(f"the network's layers do not fit together: {error}") from error
