"""The pdfs that compete at each frame, and their occupancies under a bigram of pdfs."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from kaldi_ext.arrays import Bools, Floats, Ints, compiled, offsets_of

LEAK = 1e-7  # the weight of a step between any two pdfs, so that pruning leaves no dead end
MAX_ACTIVE = 600


class Bigram(NamedTuple):
    """A pdf bigram. Pdf p stays with weight 1, or takes an arc from offsets[p] to offsets[p + 1].

    offsets: (pdfs + 1,).  targets, weights: (arcs,). A pdf's weights sum to 1.
    """

    offsets: Ints
    targets: Ints
    weights: Floats

    @classmethod
    def estimate(cls, changes: csr_array) -> "Bigram":
        """Estimate the bigram from (pdfs, pdfs) counts of the alignments' moves between pdfs."""
        totals = np.repeat(changes.sum(axis=1), np.diff(changes.indptr))
        weights = (changes.data / totals).astype(np.float32)
        return cls(changes.indptr.astype(np.uint32), changes.indices.astype(np.uint32), weights)


class Trellis(NamedTuple):
    """The competing pdfs of each frame.

    Frame t has the entries offsets[t] to offsets[t + 1]. pdfs: (entries,), as uint32.
    """

    offsets: Ints
    pdfs: Ints

    @property
    def times(self) -> Ints:
        return np.repeat(np.arange(len(self.offsets) - 1, dtype=np.int32), np.diff(self.offsets))

    def keep(self, which: Bools) -> "Trellis":
        """The trellis of only the entries that (entries,) `which` marks."""
        return Trellis(offsets_of(which)[self.offsets], self.pdfs[which])


def occupancies(trellis: Trellis, scores: Floats, bigram: Bigram) -> tuple[Floats, float]:
    """Each entry's posterior, and the log-weight of all paths, from (entries,) log-likelihoods."""
    peaks = np.maximum.reduceat(scores, trellis.offsets[:-1])
    likelihoods = np.exp(scores - np.repeat(peaks, np.diff(trellis.offsets)))
    posteriors, total = _forward_backward(trellis, likelihoods.astype(np.float32), bigram)
    return posteriors, total + peaks.sum(dtype=float)


@compiled
def _forward_backward(
    trellis: Trellis, likelihoods: Floats, bigram: Bigram
) -> tuple[Floats, float]:
    offsets, pdfs = trellis
    first_arc, targets, weights = bigram
    num_frames = len(offsets) - 1
    alphas = np.empty(len(pdfs))
    by_pdf = np.zeros(len(first_arc))
    log_weight = -np.log(LEAK)  # paths start anywhere
    for t in range(num_frames):
        entries = range(offsets[t], offsets[t + 1])
        for i in entries:
            by_pdf[pdfs[i]] = LEAK
        for i in range(offsets[max(t - 1, 0)], offsets[t]):
            by_pdf[pdfs[i]] += alphas[i]
            for arc in range(first_arc[pdfs[i]], first_arc[pdfs[i] + 1]):
                by_pdf[targets[arc]] += alphas[i] * weights[arc]
        total = 0.0
        for i in entries:
            alphas[i] = by_pdf[pdfs[i]] * likelihoods[i]
            total += alphas[i]
        for i in entries:
            alphas[i] /= total
        log_weight += np.log(total)

    # From here on, `by_pdf` has the next frame's betas times likelihoods, which sum to 1.
    by_pdf[:] = 0
    betas = np.empty(len(pdfs))
    for t in range(num_frames - 1, -1, -1):
        entries = range(offsets[t], offsets[t + 1])
        total = 0.0
        total_ahead = 0.0
        for i in entries:
            beta = LEAK + by_pdf[pdfs[i]]
            for arc in range(first_arc[pdfs[i]], first_arc[pdfs[i] + 1]):
                beta += weights[arc] * by_pdf[targets[arc]]
            betas[i] = beta
            total += alphas[i] * beta
            total_ahead += beta * likelihoods[i]
        for i in range(offsets[t + 1], offsets[min(t + 2, num_frames)]):
            by_pdf[pdfs[i]] = 0
        for i in entries:
            by_pdf[pdfs[i]] = betas[i] * likelihoods[i] / total_ahead
            alphas[i] *= betas[i] / total
    return alphas, log_weight


@compiled
def beam_search(
    frame_powers: Floats, coefficients: Floats, aligned: Ints, bigram: Bigram, beam: float
) -> tuple[Trellis, Floats]:
    """The pdfs within a factor `beam` of each frame's best, and their (entries,) scores.

    A pdf's score is the product of its row of `coefficients` with the frame's powers.
    aligned: (frames,), pdfs that are always kept.
    """
    first_arc, targets, weights = bigram
    num_pdfs = len(coefficients)
    offsets = np.zeros(len(aligned) + 1, np.int64)
    pdfs = np.empty(len(aligned) * (MAX_ACTIVE + 1), np.uint32)
    scores = np.empty(len(pdfs), np.float32)
    alphas = np.empty(MAX_ACTIVE + 1, np.float32)
    arriving = np.zeros(num_pdfs, np.float32)
    reached = np.empty(num_pdfs + 1, np.uint32)
    new_scores = np.empty(num_pdfs, np.float32)
    new_alphas = np.empty(num_pdfs, np.float32)
    for t in range(len(aligned)):
        # A pdf is listed in `reached` when it is first arrived at. Counting spares a branch.
        reached[0] = aligned[t]
        arriving[aligned[t]] = LEAK
        count = 1
        for i, pdf in enumerate(pdfs[offsets[max(t - 1, 0)] : offsets[t]]):
            reached[count] = pdf
            count += arriving[pdf] == 0
            arriving[pdf] += alphas[i]
            for arc in range(first_arc[pdf], first_arc[pdf + 1]):
                reached[count] = targets[arc]
                count += arriving[targets[arc]] == 0
                arriving[targets[arc]] += alphas[i] * weights[arc]

        peak = np.float32(-np.inf)
        for k in range(count):
            score = np.float32(0)
            for d in range(coefficients.shape[1]):
                score += coefficients[reached[k], d] * frame_powers[t, d]
            new_scores[k] = score
            peak = max(peak, score)
        best = np.float32(0)
        for k in range(count):
            gap = max(new_scores[k] - peak, np.float32(-30))
            new_alphas[k] = arriving[reached[k]] * np.exp(gap)
            arriving[reached[k]] = 0
            best = max(best, new_alphas[k])

        threshold = beam * float(best)
        while count > MAX_ACTIVE and _count_above(new_alphas[:count], threshold) > MAX_ACTIVE:
            threshold *= 1.5
        size = 0
        for k in range(count):
            if k == 0 or new_alphas[k] > threshold:
                pdfs[offsets[t] + size] = reached[k]
                scores[offsets[t] + size] = new_scores[k]
                alphas[size] = max(new_alphas[k] / best, LEAK)
                size += 1
        offsets[t + 1] = offsets[t] + size
    return Trellis(offsets, pdfs[: offsets[-1]]), scores[: offsets[-1]]


@compiled
def _count_above(values: Floats, threshold: float) -> int:
    count = 0
    for value in values:
        count += value > threshold
    return count
