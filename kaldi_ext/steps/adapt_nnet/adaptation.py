"""Training each candidate depth, and choosing one on held-out speech."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.speech import Recording
from kaldi_ext.methods.adaptation.deltas import (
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
from kaldi_ext.types.output_layer import OutputTying

log = logging.getLogger("kaldi_ext")


class AdaptedNetwork(NamedTuple):
    """The trained parameters, and the depth at which they were trained.

    objectives: the held-out objective of the original, as none, and of each depth.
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
    builder: SupervisionBuilder,
    training: Sequence[AlignedExample],
    held_out: Sequence[AlignedExample],
    options: AdaptNnetOptions,
    checkpoints: Path,
    regulariser: KlRegulariser | None = None,
) -> AdaptedNetwork:
    """The network that is trained on `training`, at the depth that suits `held_out` best.

    `held_out` may be empty if there is only one candidate depth.
    regulariser: on the speech of --keep-data. Without it, the training speech serves, disguised.
    """
    model = builder.model
    bigram = phone_bigram(builder.aligner, training)
    epochs = options.epochs or usual_epochs(training)
    schedule = TrainingSchedule(model, training, bigram, epochs, options.seed)
    if regulariser is None and options.prevent_forgetting:
        regulariser = KlRegulariser.on_disguised(schedule.sample, total_seconds(training) / 60)
    phones = builder.aligner.lexicon.states.base_phones
    tying = OutputTying([phones]) if options.soft_tying else None

    candidates = {}
    for depth in candidate_depths([*training, *held_out], options):
        layers = layers_of(model.network.trainable, depth)
        deltas = ParameterDeltas(model.network.nnet, layers, tying)
        title = f"training {depth} layers"
        candidates[depth] = schedule.train(
            deltas, title, checkpoints / f"{depth}.npz", options.strength, regulariser
        )

    objectives = {}
    if held_out:
        for depth, parameters in {"none": {}, **candidates}.items():
            objectives[depth] = objective_on(held_out, model, parameters, bigram)
            log.info("layers changed: %s; held-out objective %.4f", depth, objectives[depth])
    best = max(candidates, key=lambda depth: objectives.get(depth, 0.0))
    return AdaptedNetwork(best, candidates[best], objectives, len(candidates) > 1)
