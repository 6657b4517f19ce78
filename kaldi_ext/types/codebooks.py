"""Codebooks: what turns a frame into the scores of components that all pdfs share."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.types.gmm import NEGLIGIBLE, Gmm, powers

_FRAMES_A_BLOCK = 256
_MAX_BISECTIONS = 300


class Activations(NamedTuple):
    """The components that count for each frame.

    column, value: (frames, streams, n), a column of the weights and its score.
    offset: (frames,), the logarithm of a factor that was taken out of the scores.
    """

    column: Ints
    value: Floats
    offset: Floats


class Codebook(Protocol):
    is_dense: ClassVar[bool]  # whether `activate` gives every component, in order

    @property
    def streams(self) -> Ints:
        """Where each stream's components begin, and then their total, as (streams + 1,)."""

    def activate(self, frames: Floats) -> Activations:
        """The scores of the components, from (frames, dim)."""


def _one_each(labels: Ints) -> Activations:
    index = labels.astype(np.int32)[..., None]
    return Activations(index, np.ones(index.shape, np.float32), np.zeros(len(index), np.float32))


def _check_width(frames: Floats, width: int, what: str) -> None:
    if frames.ndim != 2 or frames.shape[1] != width:
        raise KaldiExtError(
            f"the {what} have {frames.shape[-1]} columns, and the model needs {width}"
        )


@compiled
def top_columns(scores: Floats, count: int) -> Ints:
    """The (rows, count) columns of each row's largest scores, in increasing order.

    Bisecting on the threshold only counts, which vectorises, and beats partitioning severalfold.
    """
    columns = np.zeros((len(scores), count), np.int32)
    found = np.empty(scores.shape[1] + 1, np.int32)
    threshold = 0.0  # each row starts from the last one's
    for t in range(len(scores)):
        row = scores[t]
        low, high = -np.inf, np.inf  # at least `count` scores reach low, and fewer reach high
        above = 0  # the scores that reach high
        if not np.isfinite(threshold):
            threshold = 0.0
        step = 1.0
        for _ in range(_MAX_BISECTIONS):
            bound = scores.dtype.type(threshold)
            reached = np.int32(0)
            for j in range(len(row)):
                reached = np.int32(reached + np.int32(row[j] >= bound))
            if reached >= count:
                low = bound
            else:
                high = bound
                above = int(reached)
            if reached == count:
                break
            step *= 4
            if low == -np.inf:
                threshold = high - step
            elif high == np.inf:
                threshold = low + step
            else:
                threshold = (low + high) / 2
            if not low < scores.dtype.type(threshold) < high and high - low < np.inf:
                break
        size = 0
        for j in range(len(row)):
            found[size] = j
            size += int(row[j] >= low)  # a branch here would be mispredicted
        kept = 0
        ties = count - above
        for j in found[:size]:
            if kept < count and (row[j] >= high or ties > 0):
                if row[j] < high:
                    ties -= 1
                columns[t, kept] = j
                kept += 1
    return columns


@dataclass(frozen=True, eq=False)
class Quantiser:
    """A VQ codebook, which takes the nearest centroid in each stream.

    streams: (streams + 1,), where each stream's labels begin.
    scales: (streams, dim), zero for the dimensions that a stream ignores.
    centroids: (labels, dim), in their stream's scaled space.
    """

    streams: Ints
    scales: Floats
    centroids: Floats
    is_dense: ClassVar[bool] = False

    def activate(self, frames: Floats) -> Activations:
        _check_width(frames, self.scales.shape[1], "features")
        labels = []
        for scale, (first, end) in zip(self.scales, pairwise(self.streams), strict=True):
            centroids = self.centroids[first:end]
            nearness = frames @ (centroids * scale).T - 0.5 * np.square(centroids).sum(1)
            labels.append(first + nearness.argmax(1))
        return _one_each(np.stack(labels, axis=1))


@dataclass(frozen=True, eq=False)
class GivenLabels:
    """The codebook for frames that are labels: one column for each stream, counted from 0."""

    streams: Ints
    is_dense: ClassVar[bool] = False

    def activate(self, frames: Floats) -> Activations:
        sizes = np.diff(self.streams)
        _check_width(frames, len(sizes), "labels")
        if not ((frames >= 0) & (frames < sizes) & (frames == np.round(frames))).all():
            raise KaldiExtError(f"labels must be whole numbers from 0 to {sizes.max() - 1}")
        return _one_each(frames + self.streams[:-1])


@dataclass(frozen=True, eq=False)
class Gaussians:
    """Diagonal Gaussians, of which the `top_n` best count for each frame.

    means, variances: (Gaussians, dim).
    """

    means: Floats
    variances: Floats
    top_n: int
    is_dense: ClassVar[bool] = False

    @property
    def streams(self) -> Ints:
        return np.array([0, len(self.means)])

    @cached_property
    def gmm(self) -> Gmm:
        """The codebook as a GMM with one pdf for each Gaussian."""
        size = len(self.means)
        return Gmm.from_moments(np.arange(size + 1), np.ones(size), self.means, self.variances)

    def activate(self, frames: Floats) -> Activations:
        _check_width(frames, self.means.shape[1], "features")
        return select_gaussians(self.gmm.coefficients, powers(frames), self.top_n)

    def in_float32(self) -> "Gaussians":
        """The codebook at the precision with which a model directory stores it."""
        return Gaussians(
            self.means.astype(np.float32), self.variances.astype(np.float32), self.top_n
        )


def select_gaussians(coefficients: Floats, frame_powers: Floats, top_n: int) -> Activations:
    """The best Gaussians' densities, scaled to sum to 1, so that no frame can underflow.

    coefficients: (Gaussians, 1 + 2 dim).  frame_powers: (frames, 1 + 2 dim).
    """
    shape = len(frame_powers), min(top_n, len(coefficients))
    index = np.empty(shape, np.int32)
    value = np.empty(shape, frame_powers.dtype)
    for start in range(0, len(index), _FRAMES_A_BLOCK):
        rows = slice(start, start + _FRAMES_A_BLOCK)
        scores = frame_powers[rows] @ coefficients.T
        index[rows] = top_columns(scores, shape[1])
        value[rows] = np.take_along_axis(scores, index[rows], 1)
    peak = value.max(axis=1, keepdims=True)
    value = np.exp(np.maximum(value - peak, -2 * NEGLIGIBLE))
    total = value.sum(axis=1, keepdims=True)
    return Activations(index[:, None], (value / total)[:, None], (peak + np.log(total))[:, 0])


@dataclass(frozen=True, eq=False)
class ScaledPosteriors:
    """The codebook of a network's posteriors, divided by their priors (Rottland, eq. 2)."""

    priors: Floats
    is_dense: ClassVar[bool] = True

    @property
    def streams(self) -> Ints:
        return np.array([0, len(self.priors)])

    def activate(self, frames: Floats, top_n: int | None = None) -> Activations:
        _check_width(frames, len(self.priors), "posteriors")
        value = (frames / self.priors).astype(np.float32)
        if top_n and top_n < len(self.priors):
            index = top_columns(value, top_n)
            value = np.take_along_axis(value, index, 1)
        else:
            index = np.tile(np.arange(len(self.priors), dtype=np.int32), (len(frames), 1))
        return Activations(index[:, None], value[:, None], np.zeros(len(frames), np.float32))
