"""Sparse weights over labels, frame by frame."""

from dataclasses import dataclass

import numpy as np

from kaldi_ext.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Posterior:
    """Kaldi's `Posterior`. Frame t owns entries offsets[t] to offsets[t + 1]."""

    offsets: Ints
    labels: Ints
    weights: Floats

    @classmethod
    def from_alignment(cls, labels: Ints) -> "Posterior":
        """Give each frame its one label, with a weight of 1."""
        return cls(np.arange(len(labels) + 1), labels, np.ones(len(labels), np.float32))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def times(self) -> Ints:
        """The frame of each entry."""
        return np.repeat(np.arange(len(self)), np.diff(self.offsets))
