"""Linear discriminant analysis, from statistics that add up."""

from collections.abc import Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from kaldi_ext.arrays import Floats, Ints, sum_rows

_RIDGE = 1e-6  # as a share of the mean variance, for inputs that depend on each other


class LdaStats(NamedTuple):
    """LDA statistics. counts: (classes,).  sums: (classes, dim).  scatter: (dim, dim), about 0."""

    counts: Floats
    sums: Floats
    scatter: Floats

    @classmethod
    def zeros(cls, num_classes: int, dim: int) -> "LdaStats":
        return cls(np.zeros(num_classes), np.zeros((num_classes, dim)), np.zeros((dim, dim)))

    @classmethod
    def total(cls, parts: Iterable["LdaStats"]) -> "LdaStats":
        """The sum of one or more statistics, taken one at a time."""
        return reduce(lambda left, right: cls(*map(np.add, left, right)), parts)

    def add(self, frames: Floats, classes: Ints) -> None:
        """Accumulate (frames, dim) frames of these (frames,) classes."""
        frames = frames.astype(np.float64)
        self.counts[:] += np.bincount(classes, minlength=len(self.counts))
        present, places = np.unique(classes, return_inverse=True)
        self.sums[present] += sum_rows(frames, places, len(present))
        self.scatter[:] += frames.T @ frames


def estimate_lda(stats: LdaStats, dim: int) -> Floats:
    """(dim, input dim + 1): an affine map to a mean of 0, and variances of 1 within a class."""
    total = stats.counts.sum()
    mean = stats.sums.sum(axis=0) / total
    class_means = stats.sums / np.maximum(stats.counts, 1)[:, None]
    of_means = class_means.T @ stats.sums / total
    within = stats.scatter / total - of_means
    within += _RIDGE * np.trace(within) / len(within) * np.eye(len(within))
    _, directions = eigh(of_means - np.outer(mean, mean), within)
    matrix = directions.T[::-1][:dim]
    return np.column_stack([matrix, -matrix @ mean])
