"""A chain network's last layer, which scores the activations below it."""

from dataclasses import dataclass

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled
from kaldi_ext.types.gmm import check_pairs


@dataclass(frozen=True, eq=False)
class OutputLayer:
    """An affine output layer as emissions. matrix: (pdfs, dim).  bias: (pdfs,)."""

    matrix: Floats
    bias: Floats
    scale: float

    @property
    def num_pdfs(self) -> int:
        return len(self.bias)

    def log_likelihoods(self, frames: Floats) -> Floats:
        return self.scale * (frames @ self.matrix.T + self.bias)

    def pair_log_likelihoods(self, frames: Floats, times: Ints, pdfs: Ints) -> Floats:
        check_pairs(times, len(frames), pdfs, self.num_pdfs)
        products = _pair_products(np.ascontiguousarray(frames), self.matrix, times, pdfs)
        return self.scale * (products + self.bias[pdfs])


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
