"""GMM statistics and their maximum-likelihood update."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.models.gmm import Gmm, GmmStats, mixture_posteriors, powers
from kaldi_ext.models.posterior import Posterior
from kaldi_ext.models.transitions import TransitionModel

MIN_VARIANCE = 0.001  # these three are the defaults of gmm-est
MIN_WEIGHT = 1e-5
MIN_OCCUPANCY = 10.0


class Mixture(NamedTuple):
    """One pdf: weights (components,), means and variances (components, dim)."""

    weights: Floats
    means: Floats
    variances: Floats

    @classmethod
    def of(cls, gmm: Gmm, pdf: int) -> "Mixture":
        rows = slice(gmm.offsets[pdf], gmm.offsets[pdf + 1])
        variances = 1 / gmm.inv_vars[rows].astype(np.float64)
        return cls(gmm.weights[rows].astype(float), gmm.means_invvars[rows] * variances, variances)

    def coefficients(self) -> Floats:
        """As `Gmm.coefficients`."""
        scaled = self.means / self.variances
        spread = (np.log(2 * np.pi * self.variances) + scaled * self.means).sum(1)
        constants = np.log(np.maximum(self.weights, 1e-300)) - 0.5 * spread
        columns = [constants[:, None], scaled, -0.5 / self.variances]
        return np.concatenate(columns, axis=1, dtype=np.float32)


def join_mixtures(mixtures: Iterable[Mixture]) -> Gmm:
    weights, means, variances = zip(*mixtures, strict=True)
    offsets = np.cumsum([0, *map(len, weights)])
    return Gmm.from_moments(offsets, *map(np.concatenate, (weights, means, variances)))


def accumulate_gmm(
    transitions: TransitionModel, gmm: Gmm, utterances: Iterable[tuple[Floats, Posterior]]
) -> GmmStats:
    """Gather what `gmm-acc-stats` does, from frames and their weights over transition-ids."""
    counts = np.zeros(len(transitions.log_probs))
    moments = np.zeros(gmm.coefficients.shape)
    log_likelihood = 0.0
    for frames, posterior in utterances:
        gmm.check_frames(frames)
        transitions.check_range(posterior.labels)
        if len(posterior) != len(frames):
            raise KaldiExtError(f"{len(frames)} frames have {len(posterior)} frames of labels")
        counts += np.bincount(posterior.labels, posterior.weights, len(counts))
        pdfs = transitions.ids.pdf[posterior.labels]
        log_likelihood += _accumulate(
            gmm.coefficients,
            gmm.offsets,
            powers(frames),
            posterior.times,
            pdfs,
            posterior.weights,
            moments,
        )
    return GmmStats(counts, gmm.offsets, moments, log_likelihood, float(counts.sum()))


@compiled
def add_frame(posteriors: Floats, weight: float, frame_powers: Floats, moments: Floats) -> None:
    """Add a frame to one mixture's (components, 1 + 2 dim) moments."""
    for m in range(len(moments)):
        share = weight * posteriors[m]
        if share != 0:
            for d in range(len(frame_powers)):
                moments[m, d] += share * frame_powers[d]


@compiled
def _accumulate(
    coefficients: Floats,
    offsets: Ints,
    frame_powers: Floats,
    times: Ints,
    pdfs: Ints,
    weights: Floats,
    moments: Floats,
) -> float:
    posteriors, total = np.empty(len(coefficients)), 0.0
    for i in range(len(times)):
        first, end, frame = offsets[pdfs[i]], offsets[pdfs[i] + 1], frame_powers[times[i]]
        total += weights[i] * mixture_posteriors(coefficients[first:end], frame, posteriors)
        add_frame(posteriors, weights[i], frame, moments[first:end])
    return total


def means_and_variances(moments: Floats) -> tuple[Floats, Floats]:
    """From (..., 1 + 2 dim) moments, with floored variances. No count gives a mean of zero."""
    dim = moments.shape[-1] // 2
    averages = moments[..., 1:] / np.maximum(moments[..., :1], 1e-200)
    means = averages[..., :dim]
    return means, np.maximum(averages[..., dim:] - means**2, MIN_VARIANCE)


def mixture_weights(counts: Floats, old_weights: Floats) -> Floats:
    if counts.sum() <= 0:
        return old_weights
    weights = np.maximum(counts / counts.sum(), MIN_WEIGHT)
    return weights / weights.sum()


def update_mixture(old: Mixture, moments: Floats, min_occupancy: float = MIN_OCCUPANCY) -> Mixture:
    """Maximum likelihood. A Gaussian with too little data keeps its mean and variance."""
    enough = moments[:, :1] > min_occupancy
    means, variances = means_and_variances(moments)
    return Mixture(
        mixture_weights(moments[:, 0], old.weights),
        np.where(enough, means, old.means),
        np.where(enough, variances, old.variances),
    )


def expected_log_likelihood(mixture: Mixture, moments: Floats) -> float:
    """The EM auxiliary function."""
    return float((mixture.coefficients() * moments).sum())
