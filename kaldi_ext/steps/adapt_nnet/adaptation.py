"""Training each candidate depth, and choosing one on held-out speech."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.speech import Recording
from kaldi_ext.methods.adaptation.deltas import (
    OutputTying,
    ParameterDeltas,
    depths_to_try,
    layers_of,
)
from kaldi_ext.methods.adaptation.kl_regulariser import KlRegulariser
from kaldi_ext.options.adapt_nnet import AdaptNnetOptions
from kaldi_ext.training.chain.examples import AlignedExample, total_seconds
from kaldi_ext.training.chain.objective import objective_on, phone_bigram
from kaldi_ext.training.chain.schedule import TrainingSchedule, usual_epochs
from kaldi_ext.training.chain.supervision import SupervisionBuilder
from kaldi_ext.types.nnet3 import Parameters

log = logging.getLogger("kaldi_ext")


class AdaptedNetwork(NamedTuple):
    """`objectives` has the held-out objective of the original, as none, and of each depth.

    It is empty if no speech was held out.
    """

    depth: str
    parameters: Parameters
    objectives: dict[str, float]
    was_chosen: bool  # among several depths


def candidate_depths(
    speech: Sequence[AlignedExample | Recording], options: AdaptNnetOptions
) -> list[str]:
    if options.layers == "auto":
        return depths_to_try(total_seconds(speech) / 60)
    return [options.layers]


def adapt_network(
    learner: SupervisionBuilder,
    training: Sequence[AlignedExample],
    held_out: Sequence[AlignedExample],
    options: AdaptNnetOptions,
    checkpoints: Path,
    anchor: KlRegulariser | None = None,
) -> AdaptedNetwork:
    """`held_out` may be empty if there is only one candidate depth."""
    model = learner.model
    bigram = phone_bigram(learner.aligner, training)
    epochs = options.epochs or usual_epochs(training)
    course = TrainingSchedule(model, training, bigram, epochs, options.seed, anchor)
    tying = (
        OutputTying([learner.aligner.lexicon.states.base_phones]) if options.soft_tying else None
    )

    candidates = {}
    for depth in candidate_depths([*training, *held_out], options):
        layers = layers_of(model.network.trainable, depth)
        changes = ParameterDeltas(model.network.nnet, layers, tying)
        title = f"training {depth} layers"
        candidates[depth] = course.train(
            changes, title, checkpoints / f"{depth}.npz", options.strength
        )

    objectives = {}
    if held_out:
        for depth, parameters in {"none": {}, **candidates}.items():
            objectives[depth] = objective_on(held_out, model, parameters, bigram)
            log.info("layers changed: %s; held-out objective %.4f", depth, objectives[depth])
    best = max(candidates, key=lambda depth: objectives.get(depth, 0.0))
    return AdaptedNetwork(best, candidates[best], objectives, len(candidates) > 1)
