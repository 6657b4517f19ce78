"""Mixtures of diagonal Gaussians, one for each pdf."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled, inlined, offsets_of, ranges
from kaldi_ext.errors import KaldiExtError

NEGLIGIBLE = 20.0  # a term this far below the best, in nats, is lost in a float32 sum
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
        return 1 / self.inv_vars.astype(np.float64)

    @cached_property
    def means(self) -> Floats:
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
        """(Gaussians, 1 + 2 dim): their product with `powers` is the weighted log-density."""
        constants = np.maximum(self.gconsts, -1e30)  # a zero weight, without infinity
        columns = [constants[:, None], self.means_invvars, -0.5 * self.inv_vars]
        return np.concatenate(columns, axis=1, dtype=np.float32)

    def unit_moments(self) -> Floats:
        """(Gaussians, 1 + 2 dim): the moments that one frame of each Gaussian has on average."""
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
        """(frames, pdfs), from (frames, dim)."""
        self.check_frames(frames)
        result = np.empty((len(frames), self.num_pdfs), np.float32)
        for start in range(0, len(frames), _FRAMES_A_BLOCK):
            rows = slice(start, start + _FRAMES_A_BLOCK)
            block = np.ascontiguousarray(powers(frames[rows]).T)
            for first in range(0, self.num_pdfs, _PDFS_A_BLOCK):
                offsets = self.offsets[first : first + _PDFS_A_BLOCK + 1]
                scores = self.coefficients[offsets[0] : offsets[-1]] @ block
                peaks = _subtract_peaks(scores, offsets - offsets[0])
                totals = _sum_mixtures(np.exp(scores, out=scores), offsets - offsets[0])
                result[rows, first : first + _PDFS_A_BLOCK] = (np.log(totals) + peaks).T
        return result

    def pair_log_likelihoods(self, frames: Floats, times: Ints, pdfs: Ints) -> Floats:
        """The log-likelihood of `frames[times[i]]` under `pdfs[i]`, for each i."""
        self.check_frames(frames)
        check_pairs(times, len(frames), pdfs, self.num_pdfs)
        return _score_pairs(self.coefficients, self.offsets, powers(frames), times, pdfs)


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


def check_pairs(times: Ints, num_frames: int, pdfs: Ints, num_pdfs: int) -> None:
    """Guard compiled code, which does not check its indices."""
    for indices, limit in (times, num_frames), (pdfs, num_pdfs):
        if len(indices) != len(times) or (
            len(indices) and not 0 <= indices.min() <= indices.max() < limit
        ):
            raise KaldiExtError("a frame or a pdf is out of range")


def powers(frames: Floats) -> Floats:
    """(frames, 1 + 2 dim) in float32: one, the frame, and its square."""
    return column_powers(np.ascontiguousarray(frames, np.float32), 0, frames.shape[1])


@compiled
def column_powers(rows: Floats, first: int, dim: int) -> Floats:
    """The `powers` of `dim` columns from `first` on."""
    result = np.empty((len(rows), 1 + 2 * dim), np.float32)
    for t in range(len(rows)):
        frame, linear, square = rows[t, first:], result[t, 1:], result[t, 1 + dim :]
        result[t, 0] = 1
        for d in range(dim):
            linear[d], square[d] = frame[d], frame[d] * frame[d]
    return result


@inlined
def mixture_posteriors(coefficients: Floats, frame_powers: Floats, posteriors: Floats) -> float:
    """Fill in one mixture's component posteriors for one frame; return its log-likelihood."""
    peak = -np.inf
    for m in range(len(coefficients)):
        score = np.float32(0)
        for d in range(len(frame_powers)):
            score += coefficients[m, d] * frame_powers[d]
        posteriors[m] = score
        peak = max(peak, float(score))
    total = 0.0
    for m in range(len(coefficients)):
        gap = posteriors[m] - peak
        posteriors[m] = np.exp(np.float32(gap)) if gap > -NEGLIGIBLE else 0.0
        total += posteriors[m]
    scale = 1 / total
    for m in range(len(coefficients)):
        posteriors[m] *= scale
    return peak + np.log(total)


@compiled
def _score_pairs(
    coefficients: Floats, offsets: Ints, frame_powers: Floats, times: Ints, pdfs: Ints
) -> Floats:
    scores = np.empty(len(times))
    scratch = np.empty(len(coefficients))
    for i in range(len(times)):
        mixture = coefficients[offsets[pdfs[i]] : offsets[pdfs[i] + 1]]
        scores[i] = mixture_posteriors(mixture, frame_powers[times[i]], scratch)
    return scores


@compiled
def _subtract_peaks(scores: Floats, offsets: Ints) -> Floats:
    peaks = np.full((len(offsets) - 1, scores.shape[1]), -np.inf, np.float32)
    floor = np.float32(-2 * NEGLIGIBLE)  # keeps exp away from slow subnormal numbers
    for pdf in range(len(peaks)):
        peak = peaks[pdf]
        for m in range(offsets[pdf], offsets[pdf + 1]):
            row = scores[m]
            for t in range(len(row)):
                peak[t] = max(peak[t], row[t])
        for m in range(offsets[pdf], offsets[pdf + 1]):
            row = scores[m]
            for t in range(len(row)):
                row[t] = max(row[t] - peak[t], floor)
    return peaks


@compiled
def _sum_mixtures(terms: Floats, offsets: Ints) -> Floats:
    totals = np.zeros((len(offsets) - 1, terms.shape[1]), np.float32)
    for pdf in range(len(totals)):
        total = totals[pdf]
        for m in range(offsets[pdf], offsets[pdf + 1]):
            row = terms[m]
            for t in range(len(row)):
                total[t] += row[t]
    return totals
