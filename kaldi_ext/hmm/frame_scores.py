"""An utterance's acoustic scores, which a compiled search computes only where it needs them."""

from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled
from kaldi_ext.types.emissions import Emissions
from kaldi_ext.types.gmm import NEGLIGIBLE, Gmm, padded_powers

BLOCK = 8  # frames that are scored together, since a pdf stays in the beam for a while


class FrameScores(NamedTuple):
    """An utterance's scores: scale x (log-likelihood + bias), where bias is (pdfs,).

    rows: a GMM's (frames, width) powers, for its `coefficients` and `offsets`. Other models have
    no coefficients, and their rows are the (frames, pdfs) log-likelihoods.
    """

    rows: Floats
    coefficients: Floats
    offsets: Ints
    scale: float
    bias: Floats

    @classmethod
    def of(cls, emissions: Emissions, frames: Floats, scale: float, bias: Floats) -> "FrameScores":
        if isinstance(emissions, Gmm):
            emissions.check_frames(frames)
            return cls(padded_powers(frames), emissions.padded, emissions.offsets, scale, bias)
        table = np.ascontiguousarray(emissions.log_likelihoods(frames), np.float32)
        return cls(table, np.zeros((0, 0), np.float32), np.zeros(0, np.int64), scale, bias)


@compiled
def score_block(scores: FrameScores, pdf: int, first: int, terms: Floats, blocks: Floats) -> None:
    """Put the scores of BLOCK frames from `first` on into blocks[pdf]. The last frame repeats.

    terms: (BLOCK x Gaussians,), room to work in.
    """
    rows, coefficients, offsets, scale, bias = scores
    last = len(rows) - 1
    if not len(coefficients):
        for i in range(BLOCK):
            blocks[pdf, i] = scale * (rows[min(first + i, last), pdf] + bias[pdf])
        return

    # Eight sums at once share the loads of a Gaussian, and keep the processor's pipelines full.
    t0, t1, t2, t3 = first, min(first + 1, last), min(first + 2, last), min(first + 3, last)
    t4, t5, t6, t7 = min(t0 + 4, last), min(t1 + 4, last), min(t2 + 4, last), min(t3 + 4, last)
    size = 0
    for m in range(offsets[pdf], offsets[pdf + 1]):
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = np.float32(0)
        for d in range(rows.shape[1]):
            factor = coefficients[m, d]
            s0 += factor * rows[t0, d]
            s1 += factor * rows[t1, d]
            s2 += factor * rows[t2, d]
            s3 += factor * rows[t3, d]
            s4 += factor * rows[t4, d]
            s5 += factor * rows[t5, d]
            s6 += factor * rows[t6, d]
            s7 += factor * rows[t7, d]
        for i, term in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
            terms[np.uint32(size + i)] = term
        size += BLOCK

    for i in range(BLOCK):
        peak = terms[i]
        for k in range(i, size, BLOCK):
            peak = max(peak, terms[np.uint32(k)])
        for k in range(i, size, BLOCK):
            terms[np.uint32(k)] -= peak
        blocks[pdf, i] = peak
    for k in range(size):
        terms[k] = _exp(terms[k])
    for i in range(BLOCK):
        total = np.float32(0)
        for k in range(i, size, BLOCK):
            total += terms[np.uint32(k)]
        blocks[pdf, i] = scale * (blocks[pdf, i] + np.log(total) + bias[pdf])


@compiled
def _exp(gap: np.float32) -> np.float32:
    """exp(gap) for gap <= 0, to within 1e-5, in a form that vector instructions can compute."""
    x = max(gap, np.float32(-NEGLIGIBLE)) * np.float32(1 / 32)
    value = np.float32(1 / 24) + x * np.float32(1 / 120)
    for coefficient in np.float32(1 / 6), np.float32(1 / 2), np.float32(1), np.float32(1):
        value = coefficient + x * value
    for _ in range(5):  # to the power of 32
        value *= value
    return value
