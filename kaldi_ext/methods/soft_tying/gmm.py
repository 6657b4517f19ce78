"""Soft tying of GMMs. docs/methods/soft-tying.md has the derivation.

A pdf belongs to the one prototype whose Gaussians match its own. Each mean, each variance and the
mixture weights are streams; their distances add up to a Kullback-Leibler divergence.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints, offsets_of, ranges, sum_rows
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.estimation.gmm import MIN_OCCUPANCY, MIN_VARIANCE, MIN_WEIGHT, means_and_variances
from kaldi_ext.methods.soft_tying.rows import bounded_rates, choose_nu
from kaldi_ext.options.kaldi import GmmRateOptions
from kaldi_ext.types.gmm import Gmm, Moments, normalise_mixtures

_TINY = 1e-10


class SoftGmm(NamedTuple):
    """A softly tied GMM. history: the penalised objective after each iteration."""

    gmm: Gmm
    history: list[float]


def matching_gaussians(prototypes: Gmm, parents: Ints) -> Ints:
    """The counterpart in the prototypes of each Gaussian of the children."""
    return ranges(prototypes.offsets[parents], prototypes.sizes[parents])


def pool_prototypes(moments: Floats, old: Gmm, parents: Ints, smoothing: float) -> Gmm:
    """The hard-tied model of these statistics. `old` fills in where there is too little data.

    moments: (the children's Gaussians, 1 + 2 dim).  parents: (children,), pdfs of `old`.
    Each variance is drawn toward its mixture's average, as if by `smoothing` frames.
    """
    pooled = sum_rows(moments, matching_gaussians(old, parents), len(old.weights))
    counts = pooled[:, :1]
    means, variances = means_and_variances(pooled)
    weights = normalise_mixtures(counts[:, 0] + np.maximum(old.weights, MIN_WEIGHT), old.offsets)
    means = np.where(counts > MIN_OCCUPANCY, means, old.means)
    variances = np.where(counts > MIN_OCCUPANCY, variances, old.variances)
    mixture_averages = np.add.reduceat(weights[:, None] * variances, old.offsets[:-1])
    averages = np.repeat(mixture_averages, old.sizes, axis=0)
    pull = np.where(counts > 0, smoothing / (counts + smoothing + _TINY), 0)
    return Gmm.from_moments(old.offsets, weights, means, variances + pull * (averages - variances))


def auxiliary(gmm: Gmm, moments: Floats) -> float:
    """The EM auxiliary function of a model on statistics."""
    return float(np.einsum("gd,gd->", gmm.coefficients, moments, dtype=np.float64))


class _Parameters(NamedTuple):
    """A GMM's parameters. weights: (Gaussians,).  means, variances: (Gaussians, dim)."""

    weights: Floats
    means: Floats
    variances: Floats


class _Stream:
    """The means, the variances or the mixture weights, with the rate of each prototype.

    prototype_of: (members,), where a member is a Gaussian, or for the weights a pdf.
    rates, sizes: (prototypes,).
    """

    def __init__(self, prototype_of: Ints, num_prototypes: int, rate: float) -> None:
        self.prototype_of = prototype_of
        self.rates = np.full(num_prototypes, float(rate))
        self.sizes = np.bincount(prototype_of, minlength=num_prototypes) + _TINY

    def prior_counts(self, nu: float) -> Floats:
        """(members, 1): the frames that each member's prototype counts for."""
        return max(nu, _TINY) * self.rates[self.prototype_of, None]

    def update_rates(self, distances: Floats, max_rate: float) -> None:
        totals = np.bincount(self.prototype_of, distances, len(self.rates))
        self.rates = bounded_rates(self.sizes, totals, max_rate)

    def penalty(self, distances: Floats) -> float:
        rates = self.rates[self.prototype_of]
        return (np.log(rates) - rates * distances).sum()


def soft_tie_gmm(
    moments: Floats, prototypes: Gmm, parents: Ints, nu: float, options: GmmRateOptions
) -> SoftGmm:
    """The mixtures that maximise the likelihood of `moments` plus nu times the penalty.

    moments: (Gaussians, 1 + 2 dim).  parents: (pdfs,), the prototype of each.
    """
    match = matching_gaussians(prototypes, parents)
    if moments.shape != (len(match), 1 + 2 * prototypes.dim):
        raise KaldiExtError("the statistics do not match the prototypes Gaussian for Gaussian")
    offsets = offsets_of(prototypes.sizes[parents])
    floored = np.maximum(prototypes.weights.astype(float), _TINY)
    prior = _Parameters(
        normalise_mixtures(floored, prototypes.offsets), prototypes.means, prototypes.variances
    )
    streams = (
        _Stream(match, len(floored), 1.0),  # means
        _Stream(match, len(floored), options.variance_rate),
        _Stream(parents, prototypes.num_pdfs, 1.0),  # mixture weights
    )
    history = []
    for _ in range(options.tying_iters if options.reestimate else 1):
        prior_counts = [stream.prior_counts(nu) for stream in streams]
        tied = _update(Moments.of(moments), _select(prior, match), offsets, *prior_counts)
        if options.reestimate:
            prior = _nearest_prototypes(tied, match, streams[0].sizes, prototypes.offsets)
        penalty = 0.0
        divergences = _divergences(tied, _select(prior, match), offsets)
        for stream, distances in zip(streams, divergences, strict=True):
            if options.reestimate:
                stream.update_rates(distances, options.max_rate)
            penalty += stream.penalty(distances)
        gmm = Gmm.from_moments(offsets, *tied)
        history.append(auxiliary(gmm, moments) + nu * penalty)
    return SoftGmm(gmm, history)


def _select(parameters: _Parameters, rows: Ints) -> _Parameters:
    return _Parameters(*(array[rows] for array in parameters))


def _update(
    stats: Moments,
    prior: _Parameters,
    offsets: Ints,
    mean_count: Floats,
    variance_count: Floats,
    weight_count: Floats,
) -> _Parameters:
    """The estimates if each Gaussian's prototype in `prior` counts for so many frames.

    mean_count, variance_count: (Gaussians, 1).  weight_count: (pdfs, 1), for each Gaussian.
    """
    means = (stats.sums + mean_count * prior.means) / (stats.counts + mean_count)
    scatter = (
        stats.squares
        - means * (2 * stats.sums - stats.counts * means)
        + mean_count * (means - prior.means) ** 2
    )
    variances = (scatter + variance_count * prior.variances) / (stats.counts + variance_count)
    sizes = np.diff(offsets)
    counts = stats.counts[:, 0] + np.repeat(weight_count[:, 0] * sizes, sizes) * prior.weights
    return _Parameters(
        normalise_mixtures(counts, offsets), means, np.maximum(variances, MIN_VARIANCE)
    )


def _nearest_prototypes(
    tied: _Parameters, match: Ints, num_members: Floats, offsets: Ints
) -> _Parameters:
    """Eq. 15: the prototype that is nearest to its members averages their natural parameters."""
    size = len(num_members)
    precisions = sum_rows(1 / tied.variances, match, size) + _TINY
    means = sum_rows(tied.means / tied.variances, match, size) / precisions
    log_weights = np.bincount(match, np.log(tied.weights), size) / num_members
    weights = normalise_mixtures(np.exp(log_weights), offsets)
    return _Parameters(weights, means, num_members[:, None] / precisions)


def gaussian_distances(
    means: Floats, variances: Floats, prototype_means: Floats, prototype_variances: Floats
) -> tuple[Floats, Floats]:
    """The parts of each Gaussian's divergence that come from its means and its variances."""
    of_means = 0.5 * ((prototype_means - means) ** 2 / variances).sum(axis=1)
    ratios = prototype_variances / variances
    return of_means, 0.5 * (ratios - np.log(ratios) - 1).sum(axis=1)


def _divergences(
    tied: _Parameters, prior: _Parameters, offsets: Ints
) -> tuple[Floats, Floats, Floats]:
    """Divergences from the prototypes: (Gaussians,) of means and variances, (pdfs,) of weights."""
    of_means, of_variances = gaussian_distances(
        tied.means, tied.variances, prior.means, prior.variances
    )
    weight_terms = prior.weights * np.log(prior.weights / tied.weights)
    of_weights = np.diff(offsets) * np.add.reduceat(weight_terms, offsets[:-1])
    return of_means, of_variances, of_weights


def choose_gmm_nu(
    moments: Floats,
    held_out: Floats,
    prototypes: Gmm,
    parents: Ints,
    options: GmmRateOptions,
    tie: Callable[..., SoftGmm] = soft_tie_gmm,
) -> tuple[float, dict[float, float]]:
    """The nu whose model of `moments` best fits `held_out`, and the fit a frame of each tried."""
    frames = held_out[:, 0].sum()
    if not frames or not moments.any():
        raise KaldiExtError("too little speech to choose nu on: give --nu")

    def held_out_score(nu: float) -> float:
        gmm = tie(moments, prototypes, parents, nu, options).gmm
        return auxiliary(gmm, held_out) / frames

    return choose_nu(held_out_score)


def move_prototypes(moments: Floats, gmm: Gmm, prior_frames: float) -> Gmm:
    """Move all means by the likeliest affine map (MLLR), drawn toward no change.

    The pull is that of `prior_frames` frames spread evenly over the Gaussians, at their means.
    """
    counts = moments[:, 0] + prior_frames / len(moments)
    sums = moments[:, 1 : 1 + gmm.dim] + prior_frames / len(moments) * gmm.means
    inputs = np.column_stack([gmm.means, np.ones(len(counts))])
    means = np.empty_like(gmm.means)
    for d, precisions in enumerate(1 / gmm.variances.T):
        normal = (inputs * (counts * precisions)[:, None]).T @ inputs
        row = np.linalg.lstsq(normal, inputs.T @ (sums[:, d] * precisions), rcond=None)[0]
        means[:, d] = inputs @ row
    return Gmm.from_moments(gmm.offsets, gmm.weights, means, gmm.variances)
