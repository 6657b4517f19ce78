"""Boosted MMI: its statistics and its update. docs/methods/retraining.md has the method."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Bools, Floats, Ints
from kaldi_ext.estimation.gmm import MIN_VARIANCE, add_moments
from kaldi_ext.estimation.merge import merge_gaussians
from kaldi_ext.methods.mmi.trellis import Bigram, Trellis, beam_search, occupancies
from kaldi_ext.options.kaldi import MmiOptions
from kaldi_ext.types.gmm import Gmm, Moments, normalise_mixtures, padded_powers
from kaldi_ext.types.posterior import Posterior

NUMERATOR, DENOMINATOR = 0, 1
TOLERANCE = 5  # frames by which a pdf may lie away from where the alignment has it
SEARCH_SCALE = 0.06  # on the log-likelihoods of single Gaussians
SEARCH_BEAM = 4e-3
MIN_OCCUPANCY = 1e-3  # in that search, for a pdf to compete
MIN_WEIGHT = 0.01  # of a frame in the statistics
MAX_LOG_STEP = 0.3  # of a variance


class FrameWeights(NamedTuple):
    """The MMI objective, and its (entries of the trellis,) derivatives by the scaled scores.
    objective: the log-weight of the numerator's paths, less that of the denominator's.
    """

    weights: Floats
    objective: float


@dataclass(frozen=True, eq=False)
class Mmi:
    """Accumulates boosted MMI. phones: (pdfs,), the phone of each, with its variants as one."""

    gmm: Gmm
    bigram: Bigram
    phones: Ints
    options: MmiOptions

    @cached_property
    def _search_coefficients(self) -> Floats:
        """The search's model: one Gaussian a pdf, which is quick and does not overfit."""
        pdf_of_gaussian = np.repeat(np.arange(self.gmm.num_pdfs), self.gmm.sizes)
        return np.float32(SEARCH_SCALE) * merge_gaussians(self.gmm, pdf_of_gaussian).padded

    def competitors(self, frames: Floats, aligned: Ints) -> Trellis:
        """The pdfs that compete with the (frames,) `aligned` ones, for (frames, dim) frames."""
        self.gmm.check_frames(frames)
        trellis, scores = beam_search(
            padded_powers(frames), self._search_coefficients, aligned, self.bigram, SEARCH_BEAM
        )
        is_kept = occupancies(trellis, scores, self.bigram)[0] > MIN_OCCUPANCY
        is_kept[trellis.offsets[:-1]] = True  # each frame's first entry is the aligned pdf
        return trellis.keep(is_kept)

    def frame_weights(self, trellis: Trellis, scores: Floats, aligned: Ints) -> FrameWeights:
        """The objective and its derivatives, from (entries,) scaled log-likelihoods."""
        is_right = _near_the_alignment(trellis, aligned)
        is_other_phone = self.phones[trellis.pdfs] != self.phones[aligned][trellis.times]
        boosted = np.where(is_other_phone & ~is_right, scores + self.options.boost, scores)
        numerator, log_right = occupancies(trellis.keep(is_right), scores[is_right], self.bigram)
        denominator, log_all = occupancies(trellis, boosted, self.bigram)
        weights = -denominator
        weights[is_right] += (1 + self.options.likelihood_weight) * numerator
        return FrameWeights(weights, log_right - log_all)

    def accumulate(self, frames: Floats, aligned: Ints, moments: Floats) -> float:
        """Add to (2, Gaussians, 1 + 2 dim) moments, and return the objective.

        What the NUMERATOR and the DENOMINATOR have in common at a frame cancels out.
        """
        trellis = self.competitors(frames, aligned)
        scores = self.gmm.pair_log_likelihoods(frames, trellis.times, trellis.pdfs.view(np.int32))
        weights, objective = self.frame_weights(trellis, self.options.acwt * scores, aligned)
        for side, signed in (NUMERATOR, weights), (DENOMINATOR, -weights):
            is_counted = signed > MIN_WEIGHT
            offsets, pdfs = trellis.keep(is_counted)
            occupancy = Posterior(offsets, pdfs.view(np.int32), signed[is_counted].astype("f4"))
            add_moments(self.gmm, frames, occupancy, moments[side])
        return objective


def _near_the_alignment(trellis: Trellis, aligned: Ints) -> Bools:
    """(entries,): whether the alignment has the entry's pdf within TOLERANCE frames."""
    padded = np.pad(aligned, TOLERANCE, mode="edge")
    times = trellis.times
    is_near = np.zeros(len(times), bool)
    for offset in range(2 * TOLERANCE + 1):
        is_near |= padded[offset:][times] == trellis.pdfs
    return is_near


def update_gmm(gmm: Gmm, moments: Floats, tau: float) -> Gmm:
    """One step of extended Baum-Welch, in which the old model counts for `tau` further frames.

    moments: (2, Gaussians, 1 + 2 dim). Variances and weights move by factors, to stay positive.
    """
    counts, sums, squares = Moments.of(moments[NUMERATOR] - moments[DENOMINATOR])
    inertia = moments[NUMERATOR, :, :1] + moments[DENOMINATOR, :, :1] + tau
    means = gmm.means + (sums - counts * gmm.means) / inertia
    scatter = squares - gmm.means * (2 * sums - counts * gmm.means)
    log_steps = np.clip((scatter / gmm.variances - counts) / inertia, -MAX_LOG_STEP, MAX_LOG_STEP)
    variances = np.maximum(gmm.variances * np.exp(log_steps), MIN_VARIANCE)
    weights = normalise_mixtures(gmm.weights * np.exp(counts / inertia)[:, 0], gmm.offsets)
    return Gmm.from_moments(gmm.offsets, weights, means, variances)
