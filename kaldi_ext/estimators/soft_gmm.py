"""Soft tying of GMMs. docs/soft-tying.md has the derivation.

A pdf belongs to the one prototype whose Gaussians match its own. Each Gaussian is a stream, and so
are the mixture weights; the distance is the Kullback-Leibler divergence from the prototype.
"""

from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints, ranges, sum_rows
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.estimators.gmm import MIN_OCCUPANCY, MIN_WEIGHT, means_and_variances
from kaldi_ext.estimators.soft_tying import bounded_rates, choose_nu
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


def pool_prototypes(moments: Floats, old: Gmm, parents: Ints) -> Gmm:
    """The hard-tied model of these statistics. `old` fills in where there is too little data."""
    pooled = sum_rows(moments, matching_gaussians(old, parents), len(old.weights))
    means, variances = means_and_variances(pooled)
    enough = pooled[:, :1] > MIN_OCCUPANCY
    weights = _per_mixture(pooled[:, 0] + np.maximum(old.weights, MIN_WEIGHT), old.offsets)
    return Gmm.from_moments(
        old.offsets,
        weights,
        np.where(enough, means, old.means),
        np.where(enough, variances, old.variances),
    )


def auxiliary(gmm: Gmm, moments: Floats) -> float:
    """The EM auxiliary function of a model on statistics."""
    return float(np.einsum("gd,gd->", gmm.coefficients, moments, dtype=np.float64))


def soft_tie_gmm(
    moments: Floats,
    prototypes: Gmm,
    parents: Ints,
    nu: float,
    options: RateOptions,
    means_only: bool = False,
) -> SoftGmm:
    """The mixtures that maximise the likelihood of `moments` plus nu times the penalty."""
    match, sizes = matching_gaussians(prototypes, parents), prototypes.sizes[parents]
    if moments.shape != (len(match), 1 + 2 * prototypes.dim):
        raise KaldiExtError("the statistics do not match the prototypes Gaussian for Gaussian")
    offsets, dim = np.append(0, np.cumsum(sizes)), prototypes.dim
    shares = _per_mixture(np.maximum(prototypes.weights.astype(float), _TINY), prototypes.offsets)
    centres, spreads = prototypes.means, prototypes.variances
    rates, weight_rates = np.ones(len(shares)), np.ones(prototypes.num_pdfs)
    members = np.maximum(np.bincount(parents, minlength=prototypes.num_pdfs), _TINY)
    copies, history = np.repeat(members, prototypes.sizes), []
    for _ in range(options.tying_iters if options.reestimate else 1):
        unit = np.column_stack([np.ones(len(shares)), centres, spreads + centres**2])
        means, variances = means_and_variances(
            moments + (max(nu, _TINY) * rates[:, None] * unit)[match]
        )
        pull = max(nu, _TINY) * np.repeat(weight_rates[parents] * sizes, sizes) * shares[match]
        weights = _per_mixture(moments[:, 0] + pull, offsets)
        if means_only:
            variances, weights = spreads[match], shares[match]
        if options.reestimate:
            # Eq. 15: the nearest prototype averages its members' natural parameters.
            precisions = np.maximum(sum_rows(1 / variances, match, len(shares)), _TINY**2)
            centres, spreads = (
                sum_rows(means / variances, match, len(shares)) / precisions,
                copies[:, None] / precisions,
            )
            logs = np.bincount(match, np.log(weights), len(shares)) / copies
            shares = _per_mixture(np.exp(logs), prototypes.offsets)
        ratios = spreads[match] / variances
        apart = 0.5 * (
            (ratios - np.log(ratios) + (centres[match] - means) ** 2 / variances).sum(1) - dim
        )
        unlike = sizes * np.add.reduceat(
            shares[match] * np.log(shares[match] / weights), offsets[:-1]
        )
        if options.reestimate:
            rates = bounded_rates(copies, np.bincount(match, apart, len(rates)), options.max_rate)
            weight_rates = bounded_rates(
                members, np.bincount(parents, unlike, len(members)), options.max_rate
            )
        penalty = sum(
            (np.log(rate) - rate * distance).sum()
            for rate, distance in ((rates[match], apart), (weight_rates[parents], unlike))
        )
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
