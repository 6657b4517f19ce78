"""Online CMVN and online i-vectors, as Kaldi computes them for one utterance."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled
from kaldi_ext.types.frames import splice

PERIOD = 10  # frames between two i-vectors
_GRADIENT_STEPS = 15
_MAX_PRUNING = 0.99


@dataclass(frozen=True, eq=False)
class OnlineCmvn:
    """Online CMVN, as `apply-cmvn-online`. global_stats: (2, dim + 1), in Kaldi's layout."""

    global_stats: Floats
    cmn_window: int = 600
    speaker_frames: int = 600
    global_frames: int = 200
    norm_means: bool = True
    norm_vars: bool = False

    def apply(self, frames: Floats, speaker_stats: Floats | None = None) -> Floats:
        """Normalise each of (frames, dim) by the window that ends with it.

        A window that is not full borrows from the speaker's earlier speech, and then from all.
        """
        if not self.norm_means:
            return frames
        counts = np.minimum(np.arange(1, len(frames) + 1), self.cmn_window)[:, None]
        earlier = np.zeros_like(self.global_stats) if speaker_stats is None else speaker_stats
        from_speaker = np.minimum(
            self.cmn_window - counts, min(self.speaker_frames, earlier[0, -1])
        )
        from_all = np.minimum(self.cmn_window - counts - from_speaker, self.global_frames)

        def moment(order: int) -> Floats:
            sums = np.cumsum(frames.astype(np.float64) ** order, axis=0)
            sums[self.cmn_window :] -= sums[: -self.cmn_window].copy()
            sums += from_speaker * earlier[order - 1, :-1] / max(earlier[0, -1], 1)
            sums += from_all * self.global_stats[order - 1, :-1] / self.global_stats[0, -1]
            return sums / (counts + from_speaker + from_all)

        means = moment(1)
        normalised = frames - means
        if self.norm_vars:
            normalised /= np.sqrt(np.maximum(moment(2) - means**2, 1e-20))
        return normalised.astype(np.float32)


@dataclass(frozen=True, eq=False)
class TotalVariability:
    """Kaldi's `final.ie`: Gaussian g has the mean projections[g] @ i-vector.

    projections: (Gaussians, dim, i-vector dim).  precisions: (Gaussians, dim, dim).
    """

    projections: Floats
    precisions: Floats
    prior_offset: float

    @cached_property
    def linear_terms(self) -> Floats:
        """Each Gaussian's linear term, as (Gaussians, dim, i-vector dim)."""
        return self.precisions @ self.projections

    @cached_property
    def quadratic_terms(self) -> Floats:
        """Each Gaussian's quadratic term, as (Gaussians, i-vector dim, i-vector dim)."""
        return self.projections.transpose(0, 2, 1) @ self.linear_terms


@dataclass(frozen=True, eq=False)
class IvectorExtractor:
    """An online i-vector extractor, as `ivector-extract-online2` and with its options' names.

    lda: (dim, spliced dim [+ 1]).  ubm: (Gaussians, 1 + 2 dim), the factors of 1, x and x squared.
    """

    cmvn: OnlineCmvn
    left_context: int
    right_context: int
    lda: Floats
    ubm: Floats
    variability: TotalVariability
    online_cmvn_iextractor: bool = False
    num_gselect: int = 5
    min_post: float = 0.025
    posterior_scale: float = 0.1
    max_count: float = 100.0

    @property
    def dim(self) -> int:
        return self.variability.projections.shape[2]

    def _project(self, frames: Floats) -> Floats:
        spliced = splice(frames, self.left_context, self.right_context)
        width = spliced.shape[1]
        offset = self.lda[:, width] if self.lda.shape[1] > width else 0
        return spliced @ self.lda[:, :width].T + offset

    def _posteriors(self, frames: Floats, weights: Floats) -> tuple[Ints, Floats]:
        """The best Gaussians of each frame, and their scaled posteriors: (frames, selected)."""
        scores = np.hstack([np.ones_like(frames[:, :1]), frames, frames**2]) @ self.ubm.T
        count = min(self.num_gselect, len(self.ubm))
        gaussians = np.empty((len(frames), count), np.int64)
        best_scores = np.empty((len(frames), count))
        times = np.arange(len(frames))
        for rank in range(count):
            gaussians[:, rank] = scores.argmax(axis=1)
            best_scores[:, rank] = scores[times, gaussians[:, rank]]
            scores[times, gaussians[:, rank]] = -np.inf
        likelihoods = np.exp(best_scores - best_scores[:, :1])

        # Kaldi prunes twice: against the best Gaussian, and then against the total of the rest.
        threshold = np.minimum(self.min_post / np.maximum(weights, 1e-10), _MAX_PRUNING)[:, None]
        likelihoods[likelihoods <= threshold] = 0
        is_weak = likelihoods < threshold * likelihoods.sum(axis=1, keepdims=True)
        is_weak[:, 0] = False
        likelihoods[is_weak] = 0
        posteriors = likelihoods / likelihoods.sum(axis=1, keepdims=True)
        return gaussians, posteriors * self.posterior_scale * weights[:, None]

    def extract(self, frames: Floats, weights: Floats | None = None) -> Floats:
        """The online i-vectors: row i is that of frames 0 to i x PERIOD. weights: (frames,)."""
        if weights is None:
            weights = np.ones(len(frames))
        normalised = self._project(self.cmvn.apply(frames))
        gaussians, posteriors = self._posteriors(normalised, weights)
        observed = normalised if self.online_cmvn_iextractor else self._project(frames)
        return _estimate(
            observed.astype(np.float64),
            gaussians,
            posteriors,
            self.variability.linear_terms,
            self.variability.quadratic_terms,
            self.variability.prior_offset,
            self.max_count,
        )


@compiled
def _estimate(
    frames: Floats,
    gaussians: Ints,
    posteriors: Floats,
    linear_terms: Floats,
    quadratic_terms: Floats,
    prior_offset: float,
    max_count: float,
) -> Floats:
    dim = linear_terms.shape[2]
    ivectors = np.empty(((len(frames) + PERIOD - 1) // PERIOD, dim), np.float32)
    linear = np.zeros(dim)
    quadratic = np.zeros((dim, dim))
    ivector = np.zeros(dim)
    ivector[0] = prior_offset
    count = 0.0
    prior_scale = 0.0
    for t in range(len(frames)):
        for rank in range(gaussians.shape[1]):
            gaussian = gaussians[t, rank]
            posterior = posteriors[t, rank]
            if posterior == 0:
                continue
            count += posterior
            for d in range(frames.shape[1]):
                weighted = posterior * frames[t, d]
                for j in range(dim):
                    linear[j] += weighted * linear_terms[gaussian, d, j]
            for i in range(dim):
                for j in range(dim):
                    quadratic[i, j] += posterior * quadratic_terms[gaussian, i, j]
        if t % PERIOD == 0:
            # Past `max_count`, the prior grows with the statistics.
            new_scale = max(count / max_count, 1.0) if max_count > 0 else 1.0
            linear[0] += (new_scale - prior_scale) * prior_offset
            for i in range(dim):
                quadratic[i, i] += new_scale - prior_scale
            prior_scale = new_scale
            _conjugate_gradients(quadratic, linear, ivector)
            for i in range(dim):
                ivectors[t // PERIOD, i] = ivector[i]
            ivectors[t // PERIOD, 0] = ivector[0] - prior_offset
    return ivectors


@compiled
def _conjugate_gradients(matrix: Floats, target: Floats, solution: Floats) -> None:
    """Move `solution` toward matrix @ solution = target, by as many steps as Kaldi takes."""
    residual = target - matrix @ solution
    direction = residual.copy()
    error = residual @ residual
    for _ in range(_GRADIENT_STEPS):
        if error < 1e-200:
            break
        image = matrix @ direction
        step = (direction @ residual) / (direction @ image)
        solution += step * direction
        residual -= step * image
        previous_error = error
        error = residual @ residual
        direction = residual + error / previous_error * direction
