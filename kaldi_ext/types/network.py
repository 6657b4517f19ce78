"""The built-in network: spliced frames, rectified hidden layers, and a softmax."""

from dataclasses import dataclass

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.types.frames import splice


def softmax(scores: Floats) -> Floats:
    """The softmax of each row. Tiny values stay above the slow subnormal numbers."""
    shifted = scores - scores.max(axis=1, keepdims=True)
    np.exp(np.maximum(shifted, -60, out=shifted), out=shifted)
    shifted /= shifted.sum(axis=1, keepdims=True)
    return shifted


@dataclass(frozen=True, eq=False)
class Network:
    """A feed-forward network over spliced frames.

    context: frames on each side.  layers: a (outputs, inputs) matrix and a bias for each.
    """

    context: int
    layers: tuple[tuple[Floats, Floats], ...]

    @property
    def input_dim(self) -> int:
        return self.layers[0][0].shape[1] // (2 * self.context + 1)

    def posteriors(self, frames: Floats) -> Floats:
        """The (frames, classes) posteriors of one utterance's (frames, dim) features."""
        if frames.shape[1] != self.input_dim:
            raise KaldiExtError(
                f"the features have {frames.shape[1]} columns; the network needs {self.input_dim}"
            )
        values = splice(frames, self.context, self.context)
        for depth, (matrix, bias) in enumerate(self.layers):
            values = (np.maximum(values, 0, out=values) if depth else values) @ matrix.T
            values += bias
        return softmax(values)
