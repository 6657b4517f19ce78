"""Rows of weights over a codebook: discrete, tied-mixture and tied-posterior models alike."""

from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.types.codebooks import Activations, Codebook
from kaldi_ext.types.gmm import check_pairs

LIKELIHOOD_FLOOR = 1e-20  # as in copy-matrix --apply-log
C = TypeVar("C", bound=Codebook, covariant=True)


def identity_weights(size: int) -> Floats:
    """A read-only identity matrix that takes memory for two rows: each is a shifted view."""
    line = np.zeros(2 * size - 1, np.float32)
    line[size - 1] = 1
    return np.lib.stride_tricks.sliding_window_view(line, size)[::-1]


@dataclass(frozen=True, eq=False)
class TiedModel(Generic[C]):
    """A tied model: a likelihood is the product, over streams, of weighted sums of components.

    weights: (pdfs, components), in float32.
    scale: multiplies the log-likelihoods, to suit the LM weights that GMM recipes try.
    log_domain: the weighted sum is the log-likelihood itself (Renals and others, eq. 15).
    bias: (pdfs,), added to the log-likelihoods, when class priors are replaced.
    """

    weights: Floats
    codebook: C
    scale: float = 1.0
    log_domain: bool = False
    bias: Floats | None = None

    def __post_init__(self) -> None:
        if self.weights.ndim != 2 or self.weights.shape[1] != self.codebook.streams[-1]:
            raise KaldiExtError("the weights and the codebook differ in size")
        if self.is_hybrid:
            return
        if not np.isfinite(self.weights).all() or not (
            self.log_domain or (self.weights >= 0).all()
        ):
            raise KaldiExtError("a weight is negative, infinite or NaN")

    @property
    def num_pdfs(self) -> int:
        return len(self.weights)

    @cached_property
    def is_hybrid(self) -> bool:
        """Whether each pdf takes a network's output of its own, and no other."""
        return bool(
            self.codebook.is_dense
            and self.weights.shape[1] == self.num_pdfs
            and (self.weights.diagonal() == 1).all()
            and np.count_nonzero(self.weights) == self.num_pdfs
        )

    @cached_property
    def _by_component(self) -> Floats:
        return np.ascontiguousarray(self.weights.T)

    def log_likelihoods(self, frames: Floats) -> Floats:
        """The (frames, pdfs) log-likelihoods of (frames, dim) frames."""
        column, value, offset = self.codebook.activate(frames)
        scores = np.zeros((len(frames), self.num_pdfs), np.float32)
        for stream in range(column.shape[1]):
            if self.is_hybrid:
                sums = value[:, stream]
            elif column.shape[2] == self.weights.shape[1]:
                sums = value[:, stream] @ self._by_component
            else:
                sums = weighted_rows(self._by_component, column[:, stream], value[:, stream])
            scores += sums if self.log_domain else _floored_log(sums)
        return self._finish(scores, offset[:, None], slice(None))

    def pair_log_likelihoods(self, frames: Floats, times: Ints, pdfs: Ints) -> Floats:
        """The log-likelihood of `frames[times[i]]` under `pdfs[i]`, for each i."""
        check_pairs(times, len(frames), pdfs, self.num_pdfs)
        active = self.codebook.activate(frames)
        if self.is_hybrid:
            sums = active.value[times, :, pdfs]
        else:
            sums = pair_sums(self.weights, active, times, pdfs)
        scores = (sums if self.log_domain else _floored_log(sums)).sum(axis=1)
        return self._finish(scores, active.offset[times], pdfs)

    def _finish(self, scores: Floats, offset: Floats, pdfs: Ints | slice) -> Floats:
        if not self.log_domain:
            scores += offset
        if self.bias is not None:
            scores += self.bias[pdfs]
        scores *= self.scale
        return scores


def _floored_log(sums: Floats) -> Floats:
    return np.log(np.maximum(sums, LIKELIHOOD_FLOOR, out=sums), out=sums)


@compiled
def weighted_rows(table: Floats, rows: Ints, factors: Floats) -> Floats:
    """For each t, the sum over n of factors[t, n] x table[rows[t, n]]."""
    sums = np.zeros((len(rows), table.shape[1]), table.dtype)
    for t in range(len(rows)):
        for n in range(rows.shape[1]):
            row = rows[t, n]
            factor = factors[t, n]
            for k in range(table.shape[1]):
                sums[t, k] += factor * table[row, k]
    return sums


@compiled
def pair_sums(weights: Floats, active: Activations, times: Ints, pdfs: Ints) -> Floats:
    """The weighted sums of component scores, as (pairs, streams)."""
    column = active.column
    value = active.value
    sums = np.empty((len(times), column.shape[1]), weights.dtype)
    for i in range(len(times)):
        t = times[i]
        pdf = pdfs[i]
        for z in range(column.shape[1]):
            total = np.float32(0)
            if column.shape[2] == weights.shape[1]:  # every component, in order
                for n in range(column.shape[2]):
                    total += weights[pdf, n] * value[t, z, n]
            else:
                for n in range(column.shape[2]):
                    total += weights[pdf, np.uint32(column[t, z, n])] * value[t, z, n]
            sums[i, z] = total
    return sums
