"""Discriminative training of tied mixtures. Equation numbers are those of Renals and others.

The basis functions phi are the selected Gaussians' densities, scaled to sum to 1. The Bayes-rule
form does not depend on that scale, and the log-domain form needs it not to underflow.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints, add_outer, compiled
from kaldi_ext.estimation.descent import Schedule, descend, shuffled_batches
from kaldi_ext.options.kaldi import ConnectionistOptions
from kaldi_ext.types.codebooks import Gaussians, select_gaussians
from kaldi_ext.types.gmm import Moments
from kaldi_ext.types.network import softmax
from kaldi_ext.types.posterior import Posterior
from kaldi_ext.types.tied import TiedModel, weighted_rows

BATCH_SIZE = 2048
_MAX_LOG_WEIGHT_GAP = 30.0  # keeps products of weights away from the slow subnormal numbers
_LOG_VARIANCE_RANGE = 7.0  # about the data's own, which is 0


class Parameters(NamedTuple):
    """The trained parameters. weights: (Gaussians, classes), the w of eq. 7 or of eq. 15.
    means, log_variances: (Gaussians, dim).
    """

    weights: Floats
    means: Floats
    log_variances: Floats


class Batch(NamedTuple):
    """A mini-batch of frames with their targets. frames: (frames, dim).
    classes, targets: (frames, n), a few classes for each frame and their probabilities.
    """

    frames: Floats
    classes: Ints
    targets: Floats


def top_targets(occupancy: Posterior, count: int) -> tuple[Ints, Floats]:
    """The `classes` and `targets` of a Batch: each frame's `count` likeliest pdfs."""
    times = occupancy.times
    order = np.lexsort((-occupancy.weights, times))
    rank = np.arange(len(times)) - occupancy.offsets[times]
    kept = rank < count
    pdfs = np.zeros((len(occupancy), count), np.int32)
    pdfs[times[kept], rank[kept]] = occupancy.labels[order[kept]]
    targets = np.zeros((len(occupancy), count), np.float32)
    targets[times[kept], rank[kept]] = occupancy.weights[order[kept]]
    return pdfs, targets / targets.sum(axis=1, keepdims=True)


def mixture_weights(weights: Floats) -> Floats:
    """The mixture weights of eq. 7: a softmax over the Gaussians of each class."""
    mixtures = weights - weights.max(axis=0)
    np.exp(np.maximum(mixtures, -_MAX_LOG_WEIGHT_GAP, out=mixtures), out=mixtures)
    mixtures *= 1 / mixtures.sum(axis=0)
    return mixtures


def _bayes_rule(
    weights: Floats, priors: Floats, column: Ints, phi: Floats, batch: Batch
) -> tuple[float, Floats, Floats]:
    """The summed loss, and its gradients by the weights and by each log phi.

    column, phi: (frames, top_n), the selected Gaussians and their basis functions.

    Eq. 14 is (g_k - target_k)(r_kj - a_kj), with r_kj = a_kj phi_j / f_k between 0 and 1. Eq. 5's
    denominator is phi times the prior-weighted mixture, so no frame has to visit every class.
    """
    mixtures = mixture_weights(weights)
    overall = mixtures @ priors.astype(mixtures.dtype)
    gradient = np.zeros_like(weights)
    loss, numerator_shares = _target_shares(
        mixtures, column, phi, batch.classes, batch.targets, gradient
    )
    denominator_shares = phi * overall[column]
    evidence = denominator_shares.sum(axis=1, keepdims=True)
    denominator_shares /= evidence
    log_priors = (batch.targets * np.log(priors)[batch.classes]).sum()
    loss += np.log(evidence).sum(dtype=float) - log_priors
    use = np.bincount(column.ravel(), denominator_shares.ravel(), len(overall)) / overall
    _through_softmax(gradient, mixtures, use.astype(gradient.dtype), priors.astype(gradient.dtype))
    return loss, gradient, denominator_shares - numerator_shares


@compiled
def _target_shares(
    mixtures: Floats, column: Ints, phi: Floats, classes: Ints, targets: Floats, gradient: Floats
) -> tuple[float, Floats]:
    """The numerator of eq. 5 for the target classes: minus its log f, and its (frames, top_n) r.

    The r are also subtracted from the (Gaussians, classes) `gradient`.
    """
    loss = 0.0
    shares = np.zeros_like(phi)
    terms = np.empty(phi.shape[1])
    for t in range(len(phi)):
        for c in range(classes.shape[1]):
            if targets[t, c] > 0:
                for n in range(len(terms)):
                    terms[n] = np.float64(mixtures[column[t, n], classes[t, c]]) * phi[t, n]
                total = terms.sum()
                loss -= targets[t, c] * np.log(total)
                for n in range(len(terms)):
                    share = targets[t, c] * terms[n] / total
                    shares[t, n] += share
                    gradient[column[t, n], classes[t, c]] -= share
    return loss, shares


@compiled
def _through_softmax(gradient: Floats, mixtures: Floats, use: Floats, priors: Floats) -> None:
    """Add the sum of g_k r_kj over frames, then apply eq. 13."""
    totals = np.zeros(len(priors), gradient.dtype)
    for j in range(len(use)):
        for k in range(len(priors)):
            gradient[j, k] += use[j] * mixtures[j, k] * priors[k]
            totals[k] += gradient[j, k]
    for j in range(len(use)):
        for k in range(len(priors)):
            gradient[j, k] -= mixtures[j, k] * totals[k]


def _log_domain(
    weights: Floats, priors: Floats, column: Ints, phi: Floats, batch: Batch
) -> tuple[float, Floats, Floats]:
    """The summed loss and its gradients, as from `_bayes_rule`, but for eqs. 15-18."""
    log_likelihoods = weighted_rows(weights, column, phi)
    error = softmax(log_likelihoods + np.log(priors).astype(phi.dtype))  # eq. 16
    rows = np.arange(len(phi))[:, None]
    loss = -(batch.targets * np.log(error[rows, batch.classes])).sum(dtype=float)
    np.subtract.at(error, (rows, batch.classes), batch.targets)
    error[np.abs(error) < 1e-15] = 0  # products of these would be slow subnormal numbers
    gradient = np.zeros_like(weights)
    by_phi = _pass_back(weights, column, phi, error, gradient)
    return loss, gradient, phi * (by_phi - (by_phi * phi).sum(axis=1, keepdims=True))


@compiled
def _pass_back(
    weights: Floats, column: Ints, phi: Floats, error: Floats, gradient: Floats
) -> Floats:
    """Add eq. 18 to `gradient`, and return the gradient by each phi. Each row is visited once."""
    by_phi = np.empty_like(phi)
    for index in np.argsort(column.ravel(), kind="mergesort"):
        t, n = divmod(index, phi.shape[1])
        j = column[t, n]
        factor = phi[t, n]
        total = np.float32(0)
        for k in range(error.shape[1]):
            total += weights[j, k] * error[t, k]
            gradient[j, k] += factor * error[t, k]
        by_phi[t, n] = total
    return by_phi


def loss_and_gradients(
    parameters: Parameters, priors: Floats, batch: Batch, top_n: int, log_domain: bool
) -> tuple[float, Parameters]:
    """The mean relative entropy (eq. 6) and its gradients, in the precision of the parameters."""
    weights, means, log_variances = parameters
    log_variances = np.clip(log_variances, -_LOG_VARIANCE_RANGE, _LOG_VARIANCE_RANGE)
    precisions = np.exp(-log_variances)
    frames = batch.frames
    constants = -0.5 * (log_variances + means**2 * precisions).sum(axis=1, keepdims=True)
    frame_powers = np.hstack([np.ones_like(frames[:, :1]), frames, frames**2])
    coefficients = np.hstack([constants, means * precisions, -0.5 * precisions])
    column, phi, _ = select_gaussians(coefficients, frame_powers, top_n)
    form = _log_domain if log_domain else _bayes_rule
    loss, gradient, by_log_phi = form(weights, priors, column[:, 0], phi[:, 0], batch)
    moments = np.zeros(coefficients.shape, coefficients.dtype)
    add_outer(column[:, 0], by_log_phi / len(frames), frame_powers, moments)
    stats = Moments.of(moments)
    scatter = stats.squares - 2 * means * stats.sums + stats.counts * means**2
    gradient /= len(frames)
    by_means = (stats.sums - stats.counts * means) * precisions
    by_log_variances = 0.5 * (scatter * precisions - stats.counts)
    return loss / len(frames), Parameters(gradient, by_means, by_log_variances)


def train_connectionist(
    start: TiedModel[Gaussians],
    priors: Floats,
    epoch: Callable[[np.random.Generator], Iterable[Batch]],
    held_out: Sequence[Batch],
    num_frames: int,
    epochs: int,
    options: ConnectionistOptions,
    random: np.random.Generator,
) -> tuple[TiedModel[Gaussians], list[float]]:
    """Train on from a maximum-likelihood model. Also returns the held-out loss by epoch.

    priors: (pdfs,). `epoch` gives the `num_frames` of training speech in a new order.
    """
    codebook = start.codebook
    log_domain = options.form == "log"
    # Training sees standardised features, so that one learning rate suits all dimensions.
    centre = codebook.means.mean(axis=0).astype(np.float32)
    typical_stddev = np.sqrt(codebook.variances.mean(axis=0)).astype(np.float32)
    log_weights = np.log(np.maximum(start.weights.T, 1e-12))
    if log_domain:
        log_weights -= np.log(np.maximum(priors @ start.weights, 1e-12))[:, None]
    arrays = (
        log_weights,
        (codebook.means - centre) / typical_stddev,
        np.log(options.widening * codebook.variances / typical_stddev**2),
    )
    parameters = Parameters(*(np.ascontiguousarray(array, np.float32) for array in arrays))
    initial_weights = parameters.weights.copy()

    def standardised(batch: Batch) -> Batch:
        return batch._replace(frames=(batch.frames - centre) / typical_stddev)

    def gradients(batch: tuple[Floats, ...]) -> Parameters:
        _, found = loss_and_gradients(parameters, priors, Batch(*batch), codebook.top_n, log_domain)
        if options.weight_prior:
            found.weights[...] += (
                options.weight_prior / num_frames * (parameters.weights - initial_weights)
            )
        return found

    def batches() -> Iterable[tuple[Floats, ...]]:
        return shuffled_batches(map(standardised, epoch(random)), BATCH_SIZE, 0, random)

    held_out_batches = [
        Batch(*b) for b in shuffled_batches(map(standardised, held_out), BATCH_SIZE, 0, random)
    ]

    def held_out_loss() -> float:
        losses = [
            loss_and_gradients(parameters, priors, b, codebook.top_n, log_domain)[0]
            for b in held_out_batches
        ]
        return float(np.average(losses, weights=[len(batch.frames) for batch in held_out_batches]))

    rates = [options.learning_rate, options.gaussian_learning_rate, options.gaussian_learning_rate]
    schedule = Schedule(epochs, math.ceil(num_frames / BATCH_SIZE), rates)
    losses = descend(parameters, gradients, batches, held_out_loss, schedule)
    weights = parameters.weights if log_domain else mixture_weights(parameters.weights)
    variances = np.exp(np.clip(parameters.log_variances, -_LOG_VARIANCE_RANGE, _LOG_VARIANCE_RANGE))
    trained = Gaussians(
        parameters.means * typical_stddev + centre, variances * typical_stddev**2, codebook.top_n
    )
    return TiedModel(np.ascontiguousarray(weights.T), trained, log_domain=log_domain), losses
