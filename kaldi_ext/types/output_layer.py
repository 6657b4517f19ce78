"""A chain network's last layer, which scores the activations below it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled
from kaldi_ext.types.gmm import check_pairs


class OutputTying(NamedTuple):
    """Ties among output rows. groups: (pdfs,) for each level of ties, such as each pdf's phone.

    looseness: (pdfs,), the share of its own change that each pdf takes, if not all of it.
    """

    groups: Sequence[Ints]
    looseness: Floats | None = None


@dataclass(frozen=True, eq=False)
class OutputLayer:
    """An affine output layer as emissions. matrix: (pdfs, dim).  bias: (pdfs,)."""

    matrix: Floats
    bias: Floats
    scale: float

    @classmethod
    def of_rows(cls, rows: Floats, scale: float) -> "OutputLayer":
        """The layer of (pdfs, dim + 1) rows, with the biases last."""
        rows = rows.astype(np.float32)
        return cls(np.ascontiguousarray(rows[:, :-1]), rows[:, -1], scale)

    @property
    def num_pdfs(self) -> int:
        return len(self.bias)

    def log_likelihoods(self, frames: Floats) -> Floats:
        return self.scale * (frames @ self.matrix.T + self.bias)

    def pair_log_likelihoods(self, frames: Floats, times: Ints, pdfs: Ints) -> Floats:
        return self.scale * (self._products(frames, times, pdfs) + self.bias[pdfs])

    def _products(self, frames: Floats, times: Ints, pdfs: Ints) -> Floats:
        check_pairs(times, len(frames), pdfs, self.num_pdfs)
        return _pair_products(np.ascontiguousarray(frames), self.matrix, times, pdfs)


class MixtureLayer(OutputLayer):
    """Tied posteriors as emissions: each row of the matrix weights the posteriors of a frame."""

    def log_likelihoods(self, frames: Floats) -> Floats:
        return self.scale * (np.log(frames @ self.matrix.T) + self.bias)

    def pair_log_likelihoods(self, frames: Floats, times: Ints, pdfs: Ints) -> Floats:
        return self.scale * (np.log(self._products(frames, times, pdfs)) + self.bias[pdfs])


@compiled
def _pair_products(frames: Floats, matrix: Floats, times: Ints, pdfs: Ints) -> Floats:
    products = np.empty(len(times), np.float32)
    for pair in range(len(times)):
        frame = frames[times[pair]]
        row = matrix[pdfs[pair]]
        total = np.float32(0)
        for d in range(len(row)):
            total += frame[d] * row[d]
        products[pair] = total
    return products
