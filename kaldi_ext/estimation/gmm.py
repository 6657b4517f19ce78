"""GMM statistics, and the parameters that they give."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.types.gmm import NEGLIGIBLE, Gmm, GmmStats, padded_powers, score_mixture
from kaldi_ext.types.posterior import Posterior
from kaldi_ext.types.transitions import TransitionModel

MIN_VARIANCE = 0.001  # these three are the defaults of gmm-est
MIN_WEIGHT = 1e-5
MIN_OCCUPANCY = 10.0


class Mixture(NamedTuple):
    """One pdf's GMM: weights (components,), means and variances (components, dim)."""

    weights: Floats
    means: Floats
    variances: Floats

    @classmethod
    def of(cls, gmm: Gmm, pdf: int) -> "Mixture":
        rows = slice(gmm.offsets[pdf], gmm.offsets[pdf + 1])
        variances = 1 / gmm.inv_vars[rows].astype(np.float64)
        return cls(gmm.weights[rows].astype(float), gmm.means_invvars[rows] * variances, variances)

    def coefficients(self) -> Floats:
        """The coefficients of the Gaussians' log-likelihoods, as in `Gmm.coefficients`."""
        scaled = self.means / self.variances
        spread = (np.log(2 * np.pi * self.variances) + scaled * self.means).sum(1)
        constants = np.log(np.maximum(self.weights, 1e-300)) - 0.5 * spread
        columns = [constants[:, None], scaled, -0.5 / self.variances]
        return np.concatenate(columns, axis=1, dtype=np.float32)

    def collapsed(self) -> "Mixture":
        """The one Gaussian with the same mean and variance."""
        weights = self.weights / self.weights.sum()
        mean = weights @ self.means
        variance = weights @ (self.variances + (self.means - mean) ** 2)
        return Mixture(np.ones(1), mean[None], variance[None])


def union(mixtures: Sequence[Mixture]) -> Mixture:
    """The mixture of all their Gaussians, whose density is the average of theirs."""
    weights, means, variances = map(np.concatenate, zip(*mixtures, strict=True))
    return Mixture(weights / len(mixtures), means, variances)


def gaussian_shares(coefficients: Floats, frame_powers: Floats, weights: Floats) -> Floats:
    """(Gaussians, frames): each frame's weight, shared out by the posteriors of one mixture."""
    scores = coefficients @ frame_powers.T
    scores -= scores.max(axis=0)
    np.exp(np.maximum(scores, -2 * NEGLIGIBLE, out=scores), out=scores)
    scores *= weights / scores.sum(axis=0)
    return scores


def join_mixtures(mixtures: Iterable[Mixture]) -> Gmm:
    weights, means, variances = zip(*mixtures, strict=True)
    offsets = np.cumsum([0, *map(len, weights)])
    return Gmm.from_moments(offsets, *map(np.concatenate, (weights, means, variances)))


def accumulate_gmm(
    transitions: TransitionModel, gmm: Gmm, utterances: Iterable[tuple[Floats, Posterior]]
) -> GmmStats:
    """Gather what `gmm-acc-stats` does, from frames and their weights over transition-ids."""
    counts = np.zeros(len(transitions.log_probs))
    moments = np.zeros(gmm.padded.shape)  # quicker to add to than the bare width
    log_likelihood = 0.0
    for frames, posterior in utterances:
        transitions.check_range(posterior.labels)
        if len(posterior) != len(frames):
            raise KaldiExtError(f"{len(frames)} frames have {len(posterior)} frames of labels")
        counts += np.bincount(posterior.labels, posterior.weights, len(counts))
        occupancy = replace(posterior, labels=transitions.ids.pdf[posterior.labels])
        log_likelihood += add_moments(gmm, frames, occupancy, moments)
    moments = moments[:, : 1 + 2 * gmm.dim].copy()
    return GmmStats(counts, gmm.offsets, moments, log_likelihood, float(counts.sum()))


def add_moments(
    gmm: Gmm, frames: Floats, occupancy: Posterior, moments: Floats, counted: Floats | None = None
) -> float:
    """Add frames, weighted over pdfs, to (Gaussians, 1 + 2 dim) moments. Returns their likelihood.

    If `counted` is given, its rows are added up in place of the frames that chose the Gaussians.
    """
    gmm.check_frames(frames)
    scored = padded_powers(frames)
    added = scored if counted is None else padded_powers(counted)
    return _accumulate(
        gmm.padded,
        gmm.offsets,
        scored,
        added,
        occupancy.times,
        occupancy.labels,
        occupancy.weights,
        moments,
    )


@compiled
def _accumulate(
    coefficients: Floats,
    offsets: Ints,
    scored: Floats,
    added: Floats,
    times: Ints,
    pdfs: Ints,
    weights: Floats,
    moments: Floats,
) -> float:
    terms = np.empty(len(coefficients), np.float32)
    total = 0.0
    for i in range(len(times)):
        t = times[i]
        first, end = offsets[pdfs[i]], offsets[pdfs[i] + 1]
        log_likelihood, mass = score_mixture(coefficients, first, end, scored[t], terms)
        total += weights[i] * log_likelihood
        scale = weights[i] / mass
        for m in range(first, end):
            share = scale * terms[m - first]
            if share != 0:
                for d in range(moments.shape[1]):
                    moments[m, d] += share * added[t, d]
    return total


def means_and_variances(moments: Floats) -> tuple[Floats, Floats]:
    """Means and floored variances from (..., 1 + 2 dim) moments. No count gives a mean of zero."""
    dim = moments.shape[-1] // 2
    averages = moments[..., 1:] / np.maximum(moments[..., :1], 1e-200)
    means = averages[..., :dim]
    return means, np.maximum(averages[..., dim:] - means**2, MIN_VARIANCE)


def mixture_weights(counts: Floats, old_weights: Floats) -> Floats:
    """The floored weights of one mixture, from its (Gaussians,) counts."""
    if counts.sum() <= 0:
        return old_weights
    weights = np.maximum(counts / counts.sum(), MIN_WEIGHT)
    return weights / weights.sum()
