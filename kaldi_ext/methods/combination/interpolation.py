"""The weights with which several models' scores make the fewest word errors."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from kaldi_ext.arrays import Floats, Ints, offsets_of

SHARPNESS = 2.0  # of the paths' posteriors; much less would favour one model over an average
PULL = 10.0  # word errors for each unit of squared distance from equal weights
LEAST_WEIGHT = 0.04  # a model with less is not worth its time


class Hypotheses(NamedTuple):
    """Competing paths, utterance by utterance.

    sizes: (utterances,).  acoustic: (paths, models).  The rest are (paths,).
    """

    sizes: Ints
    acoustic: Floats
    graph: Floats
    words: Floats
    errors: Floats


def expected_errors(point: Floats, paths: Hypotheses, lm_weight: float) -> tuple[float, Floats]:
    """With its gradient. `point` is unnormalised weights, a factor on the graph, and a penalty."""
    total, starts = point[:-2].sum() + 1e-12, offsets_of(paths.sizes)[:-1]
    weights = point[:-2] / total

    def per_utterance(function: np.ufunc, values: Floats) -> Floats:
        return np.repeat(function.reduceat(values, starts), paths.sizes)

    costs = paths.acoustic @ weights / lm_weight + point[-2] * paths.graph + point[-1] * paths.words
    shares = np.exp(SHARPNESS * (per_utterance(np.minimum, costs) - costs))
    shares /= per_utterance(np.add, shares)
    by_cost = SHARPNESS * shares * (per_utterance(np.add, shares * paths.errors) - paths.errors)
    away = weights - 1 / len(weights)
    by_weight = by_cost @ paths.acoustic / lm_weight + 2 * PULL * away
    slopes = (by_weight - by_weight @ weights) / total, by_cost @ paths.graph, by_cost @ paths.words
    return float(shares @ paths.errors + PULL * away @ away), np.hstack(slopes)


def choose_weights(paths: Hypotheses, lm_weight: float) -> tuple[Floats, float]:
    """Weights that sum to 1, and the factor on them that makes `lm_weight` about the best."""
    weights = np.full(paths.acoustic.shape[1], 1 / paths.acoustic.shape[1])
    used = np.ones(len(weights), bool)
    while True:
        bounds = [*((0, float(is_used)) for is_used in used), (0.5, 2), (-1, 2)]
        start = np.append(weights * used, [1, 0])
        point = minimize(expected_errors, start, (paths, lm_weight), jac=True, bounds=bounds).x
        weights = point[:-2] / point[:-2].sum()
        if weights[used].min() >= LEAST_WEIGHT:
            return weights, float(1 / point[-2])
        used &= weights >= LEAST_WEIGHT
