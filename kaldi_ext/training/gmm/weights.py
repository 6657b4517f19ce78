"""The passes that train rows of weights, for all three tied families."""

import logging
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kaldi_ext.acoustic.inputs.corpus import Folds
from kaldi_ext.arrays import Floats, sum_rows
from kaldi_ext.options.kaldi import CountOptions, WeightOptions
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.training.gmm.counts import TRAINING, Counts, TrainingSet, count
from kaldi_ext.training.gmm.soft_weights import TyingReport, floored, tie_weights

log = logging.getLogger("kaldi_ext")


class TrainedWeights(NamedTuple):
    """Rows of weights, and how their training went.

    weights: (pdfs, components).
    occupancies: (pdfs,), in the last pass.
    log_likelihoods: per frame, before each pass.
    """

    weights: Floats
    occupancies: Floats
    log_likelihoods: tuple[float, ...] = ()
    tying: TyingReport | None = None

    def facts(self) -> dict[str, Any]:
        """The entries of the directory's record."""
        return self.tying.facts() if self.tying else {}

    def history(self) -> dict[str, list[float]]:
        curves = {}
        if self.log_likelihoods:
            curves["log-likelihood a frame"] = list(self.log_likelihoods)
        if self.tying:
            curves |= self.tying.history()
        return curves


def train_weights(
    space: Workspace, speech: TrainingSet, options: CountOptions, left_out: Folds | None = None
) -> TrainedWeights:
    """Train the weights: monophones from a flat start, and then each row on its own.

    The first of the `left_out` folds is not trained on.
    """
    folds = Folds(options.folds, options.fold_by)
    baum_welch = options.counts == "baum-welch"

    def usable(counts: Counts) -> Floats:
        return counts.by_fold[TRAINING] if left_out else counts.by_fold.sum(axis=0)

    def start() -> TrainedWeights:
        counts = count(space, "count.0", speech, left_out or folds)
        weights = _monophone_weights(speech, usable(counts), options)
        return TrainedWeights(weights, counts.occupancies)

    def reestimate(number: int, old: TrainedWeights) -> TrainedWeights:
        name = f"count.{number}"
        tying = None
        if options.soft_tying and number == options.num_iters:
            counts = count(space, name, speech, folds, old.weights, baum_welch, left_out)
            weights, tying = tie_weights(speech, counts.by_fold, options)
        else:
            counts = count(space, name, speech, left_out or folds, old.weights, baum_welch)
            total = usable(counts)
            has_frames = total.any(axis=1, keepdims=True)
            weights = np.where(has_frames, floored(total, speech.streams, options), old.weights)
        log.info("log-likelihood %.4f a frame", counts.log_likelihood)
        log_likelihoods = (*old.log_likelihoods, counts.log_likelihood)
        return TrainedWeights(weights, counts.occupancies, log_likelihoods, tying)

    trained = space.step("starting from monophones", start)
    for number in range(1, options.num_iters + 1):
        title = f"training the weights, pass {number}"
        trained = space.step(title, partial(reestimate, number, trained))
    return trained


def train_softly_tied_weights(
    space: Workspace, speech: TrainingSet, options: WeightOptions, prototypes: Floats | None
) -> TrainedWeights:
    """Train the weights in one pass along the alignments, as suits discrete labels."""

    def update() -> TrainedWeights:
        counts = count(space, "count", speech, Folds(options.folds, options.fold_by))
        weights, tying = tie_weights(speech, counts.by_fold, options, prototypes)
        return TrainedWeights(weights, counts.occupancies, tying=tying)

    return space.step("tying the weights softly", update)


def _monophone_weights(speech: TrainingSet, counts: Floats, options: WeightOptions) -> Floats:
    """The first weights: each row has its monophone's, or without frames the average."""
    monophones = speech.monophones().states
    pooled = sum_rows(counts, monophones, int(monophones.max()) + 1)
    pooled[~pooled.any(axis=1)] = pooled.sum(axis=0)
    return floored(pooled, speech.streams, options)[monophones]
