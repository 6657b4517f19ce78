"""Mixtures of diagonal Gaussians, one for each pdf."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled, inlined, offsets_of, ranges
from kaldi_ext.errors import KaldiExtError

NEGLIGIBLE = 20.0  # a term this far below the best, in nats, is lost in a float32 sum
_LANES = 8  # compiled loops over a multiple of this have no slow remainder
_FRAMES_A_BLOCK = 256
_PDFS_A_BLOCK = 48  # with the frames above, a block of scores stays in the processor's cache


@dataclass(frozen=True, eq=False)
class Gmm:
    """All mixtures of a model, in Kaldi's parameters.

    offsets: (pdfs + 1,); pdf p owns Gaussians offsets[p] to offsets[p + 1].
    weights: (Gaussians,).  means_invvars, inv_vars: (Gaussians, dim).
    stored_gconsts: a file's constants, kept to write it back unchanged. Scoring ignores them.
    """

    offsets: Ints
    weights: Floats
    means_invvars: Floats
    inv_vars: Floats
    stored_gconsts: Floats | None = None
    scale: ClassVar[float] = 1.0  # see `Emissions`

    def __post_init__(self) -> None:
        if not (
            len(self.offsets) > 1
            and self.offsets[0] == 0
            and (self.sizes > 0).all()
            and self.inv_vars.ndim == 2
            and self.means_invvars.shape == self.inv_vars.shape
            and self.offsets[-1] == len(self.weights) == len(self.inv_vars)
        ):
            raise KaldiExtError("the GMM's arrays disagree in size, or a pdf has no Gaussians")
        finite = all(
            np.isfinite(a).all() for a in (self.weights, self.means_invvars, self.inv_vars)
        )
        if not finite or (self.inv_vars <= 0).any() or (self.weights < 0).any():
            raise KaldiExtError("the GMM has a NaN, an infinity, or a negative variance or weight")
        if not np.maximum.reduceat(self.weights, self.offsets[:-1]).all():
            raise KaldiExtError("a pdf of the GMM has only zero weights")

    @classmethod
    def from_moments(
        cls, offsets: Ints, weights: Floats, means: Floats, variances: Floats
    ) -> "Gmm":
        """Build a model from means and variances, each (Gaussians, dim)."""
        return cls(
            np.asarray(offsets, np.int64),
            weights.astype(np.float32),
            (means / variances).astype(np.float32),
            (1 / variances).astype(np.float32),
        )

    @property
    def num_pdfs(self) -> int:
        return len(self.offsets) - 1

    @property
    def dim(self) -> int:
        return self.inv_vars.shape[1]

    @property
    def sizes(self) -> Ints:
        return np.diff(self.offsets)

    @cached_property
    def variances(self) -> Floats:
        """The (Gaussians, dim) variances."""
        return 1 / self.inv_vars.astype(np.float64)

    @cached_property
    def means(self) -> Floats:
        """The (Gaussians, dim) means."""
        return self.means_invvars * self.variances

    @cached_property
    def gconsts(self) -> Floats:
        """Each weighted Gaussian's log-density at the origin."""
        terms = np.square(self.means_invvars, dtype=np.float64) / self.inv_vars
        terms -= np.log(self.inv_vars)
        with np.errstate(divide="ignore", over="ignore"):
            constants = np.log(self.weights) - 0.5 * (terms.sum(1) + self.dim * np.log(2 * np.pi))
            return constants.astype(np.float32)

    @cached_property
    def coefficients(self) -> Floats:
        """The (Gaussians, 1 + 2 dim) factors of `powers` in each weighted log-density."""
        constants = np.maximum(self.gconsts, -1e30)  # a zero weight, without infinity
        columns = [constants[:, None], self.means_invvars, -0.5 * self.inv_vars]
        return np.concatenate(columns, axis=1, dtype=np.float32)

    @cached_property
    def padded(self) -> Floats:
        """The coefficients of `padded_powers`."""
        return np.pad(self.coefficients, ((0, 0), (0, -self.coefficients.shape[1] % _LANES)))

    def unit_moments(self) -> Floats:
        """The (Gaussians, 1 + 2 dim) moments that one frame of each Gaussian has on average."""
        return np.column_stack(
            [np.ones(len(self.weights)), self.means, self.variances + self.means**2]
        )

    def select(self, pdfs: Ints) -> "Gmm":
        """A model whose pdf i is a copy of `pdfs[i]`."""
        sizes = self.sizes[pdfs]
        rows = ranges(self.offsets[pdfs], sizes)
        return Gmm(
            offsets_of(sizes), self.weights[rows], self.means_invvars[rows], self.inv_vars[rows]
        )

    def check_frames(self, frames: Floats) -> None:
        if frames.ndim != 2 or frames.shape[1] != self.dim:
            raise KaldiExtError(
                f"the features have {frames.shape[-1]} dimensions and the model has {self.dim}"
            )

    def log_likelihoods(self, frames: Floats) -> Floats:
        """The (frames, pdfs) log-likelihoods of (frames, dim) frames."""
        self.check_frames(frames)
        result = np.empty((len(frames), self.num_pdfs), np.float32)
        for start in range(0, len(frames), _FRAMES_A_BLOCK):
            rows = slice(start, start + _FRAMES_A_BLOCK)
            block = np.ascontiguousarray(powers(frames[rows]).T)
            for first in range(0, self.num_pdfs, _PDFS_A_BLOCK):
                offsets = self.offsets[first : first + _PDFS_A_BLOCK + 1]
                scores = self.coefficients[offsets[0] : offsets[-1]] @ block
                peaks, totals = _sum_mixtures(scores, offsets - offsets[0])
                result[rows, first : first + _PDFS_A_BLOCK] = (np.log(totals) + peaks).T
        return result

    def pair_log_likelihoods(self, frames: Floats, times: Ints, pdfs: Ints) -> Floats:
        """The log-likelihood of `frames[times[i]]` under `pdfs[i]`, for each i."""
        self.check_frames(frames)
        check_pairs(times, len(frames), pdfs, self.num_pdfs)
        peaks, totals = _score_pairs(self.padded, self.offsets, padded_powers(frames), times, pdfs)
        return peaks + np.log(totals)


@dataclass(frozen=True, eq=False)
class GmmStats:
    """What `gmm-acc-stats-ali` gathers.

    moments: (Gaussians, 1 + 2 dim), the posterior-weighted sums of `powers`.
    flags: Kaldi's bits for what was gathered: 1 means, 2 variances, 4 weights, 8 transitions.
    """

    transition_counts: Floats
    offsets: Ints
    moments: Floats
    log_likelihood: float = 0.0
    frames: float = 0.0
    flags: int = 15

    @property
    def occupancies(self) -> Floats:
        """The count of each pdf."""
        return np.add.reduceat(self.moments[:, 0], self.offsets[:-1])

    def __add__(self, other: "GmmStats") -> "GmmStats":
        if not (
            np.array_equal(self.offsets, other.offsets)
            and self.moments.shape == other.moments.shape
            and self.transition_counts.shape == other.transition_counts.shape
            and self.flags == other.flags
        ):
            raise KaldiExtError("the statistics are of different models")
        return GmmStats(
            self.transition_counts + other.transition_counts,
            self.offsets,
            self.moments + other.moments,
            self.log_likelihood + other.log_likelihood,
            self.frames + other.frames,
            self.flags,
        )

    def check_model(self, gmm: Gmm) -> None:
        if not np.array_equal(self.offsets, gmm.offsets) or (
            self.moments.shape[1] != 1 + 2 * gmm.dim
        ):
            raise KaldiExtError("the statistics are of another model")
        if self.flags & 3 != 3:
            raise KaldiExtError("the statistics lack means or variances")


class Moments(NamedTuple):
    """The columns of (..., 1 + 2 dim) moments, as views.

    counts: (..., 1).  sums, squares: (..., dim), of the frames and of their squares.
    """

    counts: Floats
    sums: Floats
    squares: Floats

    @classmethod
    def of(cls, moments: Floats) -> "Moments":
        dim = moments.shape[-1] // 2
        return cls(moments[..., :1], moments[..., 1 : 1 + dim], moments[..., 1 + dim :])


def normalise_mixtures(values: Floats, offsets: Ints) -> Floats:
    """Divide each Gaussian's value by its mixture's total. values: (Gaussians,)."""
    totals = np.add.reduceat(values, offsets[:-1])
    return values / np.repeat(totals, np.diff(offsets))


def concatenate_gmms(gmms: Sequence[Gmm]) -> Gmm:
    """One model with the pdfs of all, in order."""
    return Gmm(
        offsets_of(np.concatenate([gmm.sizes for gmm in gmms])),
        np.concatenate([gmm.weights for gmm in gmms]),
        np.concatenate([gmm.means_invvars for gmm in gmms]),
        np.concatenate([gmm.inv_vars for gmm in gmms]),
    )


def check_pairs(times: Ints, num_frames: int, pdfs: Ints, num_pdfs: int) -> None:
    """Guard compiled code, which does not check its indices."""
    for indices, limit in (times, num_frames), (pdfs, num_pdfs):
        if len(indices) != len(times) or (
            len(indices) and not 0 <= indices.min() <= indices.max() < limit
        ):
            raise KaldiExtError("a frame or a pdf is out of range")


def powers(frames: Floats) -> Floats:
    """One, the frame and its square side by side, as (frames, 1 + 2 dim) in float32."""
    return column_powers(np.ascontiguousarray(frames, np.float32), 0, frames.shape[1], 0)


def padded_powers(frames: Floats) -> Floats:
    """The `powers`, and then zeros up to a width that suits vector instructions."""
    dim = frames.shape[1]
    return column_powers(np.ascontiguousarray(frames, np.float32), 0, dim, -(1 + 2 * dim) % _LANES)


@compiled
def column_powers(rows: Floats, first: int, dim: int, zeros: int) -> Floats:
    """The `powers` of `dim` columns from `first` on, and so many zeros."""
    result = np.empty((len(rows), 1 + 2 * dim + zeros), np.float32)
    result[:, 1 + 2 * dim :] = 0
    for t in range(len(rows)):
        frame = rows[t, first:]
        linear = result[t, 1:]
        square = result[t, 1 + dim :]
        result[t, 0] = 1
        for d in range(dim):
            linear[d] = frame[d]
            square[d] = frame[d] * frame[d]
    return result


@inlined
def _exp_of_gap(gap: np.float32) -> np.float32:
    """The exponential of a float32 that is at most 0, to within 4e-6.

    It is exp(gap / 32), by Taylor's series, to the power 32. Unlike np.exp, that is vectorised.
    """
    x = max(gap, np.float32(-NEGLIGIBLE)) * np.float32(1 / 32)
    higher_terms = np.float32(1 / 2) + x * (np.float32(1 / 6) + x * np.float32(1 / 24))
    result = np.float32(1) + x * (np.float32(1) + x * higher_terms)
    fourth_power = (result * result) ** 2
    return fourth_power**8


@inlined
def _score_gaussians(
    coefficients: Floats, first: int, end: int, frame: Floats, terms: Floats
) -> float:
    """The highest score of a frame's powers under Gaussians `first` to `end`. `terms` gets all."""
    for m in range(first, end, 4):  # four sums at once keep the processor's pipelines full
        m1, m2, m3 = min(m + 1, end - 1), min(m + 2, end - 1), min(m + 3, end - 1)
        s0 = s1 = s2 = s3 = np.float32(0)
        for d in range(len(frame)):
            s0 += coefficients[m, d] * frame[d]
            s1 += coefficients[m1, d] * frame[d]
            s2 += coefficients[m2, d] * frame[d]
            s3 += coefficients[m3, d] * frame[d]
        terms[m - first], terms[m1 - first], terms[m2 - first], terms[m3 - first] = s0, s1, s2, s3
    peak = terms[0]
    for m in range(end - first):
        peak = max(peak, terms[m])
    return peak


@inlined
def score_mixture(
    coefficients: Floats, first: int, end: int, frame: Floats, terms: Floats
) -> tuple[float, float]:
    """The log-likelihood of one frame's powers under Gaussians `first` to `end`, and the sum of
    `terms`, which are filled in proportion to the Gaussians' posteriors."""
    peak = _score_gaussians(coefficients, first, end, frame, terms)
    total = 0.0
    for m in range(end - first):
        gap = terms[m] - peak
        terms[m] = np.exp(gap) if gap > -NEGLIGIBLE else np.float32(0)
        total += terms[m]
    return peak + np.log(total), total


@compiled
def _score_pairs(
    coefficients: Floats, offsets: Ints, frame_powers: Floats, times: Ints, pdfs: Ints
) -> tuple[Floats, Floats]:
    """The peaks and totals of `_sum_mixtures`, for (frame, pdf) pairs. Both are (pairs,)."""
    peaks = np.empty(len(times))
    totals = np.empty(len(times), np.float32)
    terms = np.empty(len(coefficients), np.float32)
    for i in range(len(times)):
        first, end = offsets[pdfs[i]], offsets[pdfs[i] + 1]
        peak = _score_gaussians(coefficients, first, end, frame_powers[times[i]], terms)
        total = np.float32(0)
        for m in range(end - first):
            total += _exp_of_gap(terms[m] - peak)
        peaks[i] = peak
        totals[i] = total
    return peaks, totals


@compiled
def _sum_mixtures(scores: Floats, offsets: Ints) -> tuple[Floats, Floats]:
    """Each mixture's highest score, and the sum of its Gaussians' likelihoods relative to that.

    scores: (Gaussians, frames).  Both results: (pdfs, frames).
    """
    peaks = np.full((len(offsets) - 1, scores.shape[1]), -np.inf, np.float32)
    totals = np.zeros_like(peaks)
    for pdf in range(len(peaks)):
        peak = peaks[pdf]
        total = totals[pdf]
        for m in range(offsets[pdf], offsets[pdf + 1]):
            row = scores[m]
            for t in range(len(row)):
                peak[t] = np.maximum(peak[t], row[t])  # `max` would not be vectorised
        for m in range(offsets[pdf], offsets[pdf + 1]):
            row = scores[m]
            for t in range(len(row)):
                total[t] += _exp_of_gap(row[t] - peak[t])
    return peaks, totals
