"""The weights with which several models' scores make the fewest word errors."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from kaldi_ext.arrays import Bools, Floats, Ints, offsets_of

SHARPNESS = 2.0  # of the paths' posteriors; much less would favour one model over an average
PULL = 10.0  # word errors for each unit of squared distance from equal weights
MIN_WEIGHT = 0.04  # a model with less is not worth its time


class Hypotheses(NamedTuple):
    """Competing paths, utterance by utterance.

    sizes: (utterances,).  acoustic: (paths, models).  The rest are (paths,).
    """

    sizes: Ints
    acoustic: Floats
    graph: Floats
    words: Floats
    errors: Floats

    def select(self, utterances: Bools) -> "Hypotheses":
        paths = np.repeat(utterances, self.sizes)
        return Hypotheses(self.sizes[utterances], *(values[paths] for values in self[1:]))

    def best_paths(self, factors: Floats, word_penalty: float) -> Ints:
        """(utterances,): each one's best path, with (models,) factors on the acoustic costs."""
        costs = self.acoustic @ factors + self.graph + word_penalty * self.words
        utterance = np.repeat(np.arange(len(self.sizes)), self.sizes)
        return np.lexsort((costs, utterance))[offsets_of(self.sizes)[:-1]]


def expected_errors(point: Floats, paths: Hypotheses, lm_weight: float) -> tuple[float, Floats]:
    """The expected word errors, plus the pull toward equal weights, and the gradient of that.

    point: (models + 2,), unnormalised weights, a factor on the graph costs, and a word penalty.
    """
    total = point[:-2].sum() + 1e-12
    weights = point[:-2] / total
    graph_scale, word_penalty = point[-2:]
    starts = offsets_of(paths.sizes)[:-1]

    def per_utterance(function: np.ufunc, values: Floats) -> Floats:
        return np.repeat(function.reduceat(values, starts), paths.sizes)

    acoustic = paths.acoustic @ weights / lm_weight
    costs = acoustic + graph_scale * paths.graph + word_penalty * paths.words
    posteriors = np.exp(SHARPNESS * (per_utterance(np.minimum, costs) - costs))
    posteriors /= per_utterance(np.add, posteriors)
    deviations = weights - 1 / len(weights)
    objective = posteriors @ paths.errors + PULL * deviations @ deviations

    mean_errors = per_utterance(np.add, posteriors * paths.errors)
    by_cost = SHARPNESS * posteriors * (mean_errors - paths.errors)
    by_weight = by_cost @ paths.acoustic / lm_weight + 2 * PULL * deviations
    by_unnormalised = (by_weight - by_weight @ weights) / total
    gradient = np.hstack([by_unnormalised, by_cost @ paths.graph, by_cost @ paths.words])
    return float(objective), gradient


def choose_weights(paths: Hypotheses, lm_weight: float) -> tuple[Floats, float]:
    """Weights that sum to 1, and the factor on them that makes `lm_weight` about the best."""
    weights = np.full(paths.acoustic.shape[1], 1 / paths.acoustic.shape[1])
    used = np.ones(len(weights), bool)
    while True:
        bounds = [*((0, 1.0 if is_used else 0.0) for is_used in used), (0.5, 2), (-1, 2)]
        start = np.append(np.where(used, weights, 0), [1, 0])
        point = minimize(expected_errors, start, (paths, lm_weight), jac=True, bounds=bounds).x
        weights = point[:-2] / point[:-2].sum()
        if weights[used].min() >= MIN_WEIGHT:
            return weights, float(1 / point[-2])
        used &= weights >= MIN_WEIGHT


def held_out_paths(
    paths: Hypotheses, folds: Ints, lm_weight: float, settings: Sequence[tuple[float, float]]
) -> Ints:
    """(utterances,) best paths, each with the weights and setting that suit the other folds.

    folds: (utterances,).  settings: each an LM weight and a word penalty.
    """
    chosen = np.zeros(len(folds), np.int64)
    for fold in np.unique(folds):
        others = folds != fold
        weights, scale = choose_weights(paths.select(others), lm_weight)
        choices = [paths.best_paths(scale * weights / lm, penalty) for lm, penalty in settings]
        best = choices[np.argmin([paths.errors[choice[others]].sum() for choice in choices])]
        chosen[~others] = best[~others]
    return chosen
