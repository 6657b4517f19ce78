"""Cross-validated objectives for sharing weights, and the growth transform that raises them.

Equation numbers are those of Luo and Jelinek. A cell is one Gaussian in one fold.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, compiled

_EMPTY = 1e-30
_MIN_STEP_FACTOR = 0.1  # no step takes a weight below this share of itself
_MAX_RETRIES = 30


class Target(IntEnum):
    MEANS = 0
    VARIANCES = 1
    MIXTURE_WEIGHTS = 2


class SharingProblem(NamedTuple):
    """What the weights of one pdf are chosen on.

    given: (neighbours, cells, 1 + dim), each neighbour's count and sums outside the cell's fold.
    held: (cells, 1 + dim), the pdf's own count and sums inside the fold.
    For MEANS the sums are of frames, and for VARIANCES of squared deviations, both in units of
    the Gaussian's standard deviation. For MIXTURE_WEIGHTS a cell is a fold, and the sums are
    the counts of the Gaussians.
    """

    target: int
    given: Floats
    held: Floats


@compiled
def objective(problem: SharingProblem, weights: Floats, gradient: Floats) -> float:
    """The held-out auxiliary function (eqs. 18 and 24), up to a constant.

    weights: (neighbours,). `gradient`, of the same shape, is filled in.
    """
    given = problem.given.reshape(len(weights), -1)
    held = problem.held
    flat = weights @ given
    pooled = flat.reshape(held.shape)
    value = 0.0
    for cell in range(len(held)):
        sums = pooled[cell, 1:]
        held_sums = held[cell, 1:]
        count = held[cell, 0]
        scale = 1 / max(pooled[cell, 0], _EMPTY)
        count_term = 0.0  # minus the derivative by the pooled count
        # Each estimate is a ratio like eq. 22. The derivative by each sum overwrites that sum.
        if problem.target == Target.MEANS:
            for d in range(len(sums)):
                mean = sums[d] * scale
                value += mean * (held_sums[d] - 0.5 * count * mean)
                sums[d] = (held_sums[d] - count * mean) * scale
                count_term += sums[d] * mean
        elif problem.target == Target.VARIANCES:
            product = 1.0
            for d in range(len(sums)):
                product *= sums[d] * scale
            is_in_range = 1e-250 < product < 1e250
            log_determinant = np.log(product) if is_in_range else np.log(sums * scale).sum()
            value -= 0.5 * count * log_determinant
            for d in range(len(sums)):
                variance = sums[d] * scale
                precision = 1 / variance
                value -= 0.5 * held_sums[d] * precision
                sums[d] = 0.5 * (held_sums[d] * precision - count) * precision * scale
                count_term += sums[d] * variance
        else:
            for d in range(len(sums)):
                share = sums[d] * scale
                value += held_sums[d] * np.log(share)
                sums[d] = held_sums[d] / share * scale
                count_term += held_sums[d] * scale
        pooled[cell, 0] = -count_term
    np.dot(given, flat, gradient)
    return value


@compiled
def grow(
    problem: SharingProblem, start: Floats, max_steps: int, tolerance: float
) -> tuple[Floats, Floats]:
    """Weights on the simplex, and the objective before and after each step.

    A step is w <- w (dQ/dw + C), normalised. C doubles until the step raises Q, which a large
    enough C always does, and shrinks after a success. It ends when a step that needed a larger C
    gains less than `tolerance`.
    """
    weights = start / start.sum()
    gradient, next_gradient = np.empty_like(weights), np.empty_like(weights)
    history = np.empty(max_steps + 1)
    history[0] = objective(problem, weights, gradient)
    constant = np.abs(gradient).max()
    steps = 0
    while steps < max_steps and constant > 0:
        for retries in range(_MAX_RETRIES):  # noqa: B007
            trial = weights * np.maximum(1 + gradient / constant, _MIN_STEP_FACTOR)
            trial = np.maximum(trial / trial.sum(), 1e-12)
            value = objective(problem, trial, next_gradient)
            if value > history[steps]:
                break
            constant *= 2
        else:
            break
        weights = trial
        gradient, next_gradient = next_gradient, gradient
        steps += 1
        history[steps] = value
        constant *= 0.7
        if retries and value - history[steps - 1] < tolerance:
            break
    return weights / weights.sum(), history[: steps + 1]
