"""Soft tying of GMMs. docs/soft-tying.md has the derivation.

A pdf belongs to the one prototype whose Gaussians match its own. Each mean, each variance and the
mixture weights are streams; their distances add up to a Kullback-Leibler divergence.
"""

from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints, offsets_of, ranges, sum_rows
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.estimation.gmm import MIN_OCCUPANCY, MIN_VARIANCE, MIN_WEIGHT, means_and_variances
from kaldi_ext.methods.soft_tying.rows import bounded_rates, choose_nu
from kaldi_ext.models.gmm import Gmm
from kaldi_ext.options import RateOptions

_TINY = 1e-10


class SoftGmm(NamedTuple):
    """history: the penalised objective after each iteration."""

    gmm: Gmm
    history: list[float]


def _per_mixture(values: Floats, offsets: Ints) -> Floats:
    """Each Gaussian's value over its mixture's total."""
    return values / np.repeat(np.add.reduceat(values, offsets[:-1]), np.diff(offsets))


def matching_gaussians(prototypes: Gmm, parents: Ints) -> Ints:
    """For each Gaussian of the children, its counterpart in the prototypes."""
    return ranges(prototypes.offsets[parents], prototypes.sizes[parents])


def pool_prototypes(moments: Floats, old: Gmm, parents: Ints, smoothing: float) -> Gmm:
    """The hard-tied model of these statistics. `old` fills in where there is too little data.

    Each variance is drawn toward its mixture's average, as if by `smoothing` frames.
    """
    pooled = sum_rows(moments, matching_gaussians(old, parents), len(old.weights))
    counts, (means, variances) = pooled[:, :1], means_and_variances(pooled)
    weights = _per_mixture(counts[:, 0] + np.maximum(old.weights, MIN_WEIGHT), old.offsets)
    means = np.where(counts > MIN_OCCUPANCY, means, old.means)
    variances = np.where(counts > MIN_OCCUPANCY, variances, old.variances)
    averages = np.repeat(
        np.add.reduceat(weights[:, None] * variances, old.offsets[:-1]), old.sizes, axis=0
    )
    pull = np.where(counts > 0, smoothing / (counts + smoothing + _TINY), 0)
    return Gmm.from_moments(old.offsets, weights, means, variances + pull * (averages - variances))


def auxiliary(gmm: Gmm, moments: Floats) -> float:
    """The EM auxiliary function of a model on statistics."""
    return float(np.einsum("gd,gd->", gmm.coefficients, moments, dtype=np.float64))


def soft_tie_gmm(
    moments: Floats, prototypes: Gmm, parents: Ints, nu: float, options: RateOptions
) -> SoftGmm:
    """The mixtures that maximise the likelihood of `moments` plus nu times the penalty."""
    match, sizes = matching_gaussians(prototypes, parents), prototypes.sizes[parents]
    if moments.shape != (len(match), 1 + 2 * prototypes.dim):
        raise KaldiExtError("the statistics do not match the prototypes Gaussian for Gaussian")
    offsets, dim = offsets_of(sizes), prototypes.dim
    counts, sums, squares = np.split(moments, [1, 1 + dim], axis=1)
    shares = _per_mixture(np.maximum(prototypes.weights.astype(float), _TINY), prototypes.offsets)
    centres, spreads, size = prototypes.means, prototypes.variances, len(shares)
    # The streams, in this order: means, variances and mixture weights.
    owners = match, match, parents
    rates = [np.ones(size), np.full(size, options.variance_rate), np.ones(prototypes.num_pdfs)]
    members = [
        np.bincount(own, minlength=len(rate)) + _TINY
        for own, rate in zip(owners, rates, strict=True)
    ]
    history = []
    for _ in range(options.tying_iters if options.reestimate else 1):
        masses = [max(nu, _TINY) * rate[own, None] for rate, own in zip(rates, owners, strict=True)]
        means = (sums + masses[0] * centres[match]) / (counts + masses[0])
        scatter = (
            squares
            - means * (2 * sums - counts * means)
            + masses[0] * (means - centres[match]) ** 2
        )
        variances = np.maximum(
            (scatter + masses[1] * spreads[match]) / (counts + masses[1]), MIN_VARIANCE
        )
        weights = _per_mixture(
            counts[:, 0] + np.repeat(masses[2][:, 0] * sizes, sizes) * shares[match], offsets
        )
        if options.reestimate:  # eq. 15: the nearest prototype averages natural parameters
            precisions = sum_rows(1 / variances, match, size) + _TINY
            centres = sum_rows(means / variances, match, size) / precisions
            spreads = members[0][:, None] / precisions
            logs = np.bincount(match, np.log(weights), size) / members[0]
            shares = _per_mixture(np.exp(logs), prototypes.offsets)
        ratios = spreads[match] / variances
        distances = (
            0.5 * ((centres[match] - means) ** 2 / variances).sum(axis=1),
            0.5 * (ratios - np.log(ratios) - 1).sum(axis=1),
            sizes * np.add.reduceat(shares[match] * np.log(shares[match] / weights), offsets[:-1]),
        )
        penalty = 0.0
        for stream, (own, distance) in enumerate(zip(owners, distances, strict=True)):
            if options.reestimate:
                total = np.bincount(own, distance, len(members[stream]))
                rates[stream] = bounded_rates(members[stream], total, options.max_rate)
            penalty += (np.log(rates[stream][own]) - rates[stream][own] * distance).sum()
        gmm = Gmm.from_moments(offsets, weights, means, variances)
        history.append(auxiliary(gmm, moments) + nu * penalty)
    return SoftGmm(gmm, history)


def choose_gmm_nu(
    moments: Floats, held_out: Floats, prototypes: Gmm, parents: Ints, options: RateOptions
) -> tuple[float, dict[float, float]]:
    """The nu whose model of `moments` best fits `held_out`, and the fit a frame of each tried."""
    frames = held_out[:, 0].sum()
    if not frames or not moments.any():
        raise KaldiExtError("too little speech to choose nu on: give --nu")
    return choose_nu(
        lambda nu: (
            auxiliary(soft_tie_gmm(moments, prototypes, parents, nu, options).gmm, held_out)
            / frames
        )
    )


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
        means[:, d] = (
            inputs @ np.linalg.lstsq(normal, inputs.T @ (sums[:, d] * precisions), rcond=None)[0]
        )
    return Gmm.from_moments(gmm.offsets, gmm.weights, means, gmm.variances)
