"""Training each candidate depth, and choosing one on held-out speech."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from kaldi_ext.arrays import Bools
from kaldi_ext.families.chain_model import ChainModel
from kaldi_ext.formats.streams import open_output
from kaldi_ext.methods.adaptation.augmentation import Augmenter
from kaldi_ext.methods.adaptation.changes import Changes, Tying, depths_to_try, layers_of
from kaldi_ext.methods.adaptation.training import Trainer, default_epochs, plan
from kaldi_ext.models.nnet3 import Parameters
from kaldi_ext.options.adapt_nnet import AdaptNnetOptions
from kaldi_ext.runner.progress import progress
from kaldi_ext.runner.threads import thread_pool
from kaldi_ext.steps.nnet.examples import SPEEDS, StoredExamples, Usable
from kaldi_ext.steps.nnet.held_out import total_seconds
from kaldi_ext.steps.nnet.objective import objective_on, phone_bigram

log = logging.getLogger("kaldi_ext")
_CHECKPOINT_STEPS = 50


class AdaptedNetwork(NamedTuple):
    """`objectives` has the held-out objective of the original, as none, and of each depth.

    It is empty if no speech was held out.
    """

    depth: str
    parameters: Parameters
    objectives: dict[str, float]
    was_chosen: bool  # among several depths


def candidate_depths(speech: Sequence[Usable], options: AdaptNnetOptions) -> list[str]:
    if options.layers == "auto":
        return depths_to_try(total_seconds(speech) / 60)
    return [options.layers]


def run_training(trainer: Trainer, title: str, checkpoint: Path) -> None:
    if checkpoint.exists():
        with np.load(checkpoint) as state:
            trainer.optimiser.restore(state)
        log.info("%s: resuming after step %d", title, trainer.steps_done)
    with thread_pool() as pool, progress(title, trainer.num_steps, trainer.steps_done) as advance:
        while trainer.steps_done < trainer.num_steps:
            trainer.step(pool.map)
            advance()
            if trainer.steps_done % _CHECKPOINT_STEPS == 0:
                with open_output(checkpoint) as stream:
                    np.savez(stream, **trainer.optimiser.state())


def adapt_network(
    model: ChainModel,
    successors: Bools,
    training: Sequence[Usable],
    held_out: Sequence[Usable],
    options: AdaptNnetOptions,
    checkpoints: Path,
) -> AdaptedNetwork:
    """`held_out` may be empty if there is only one candidate depth."""
    examples = StoredExamples([item.path for item in training])
    bigram = phone_bigram(model, successors, training)
    minutes = total_seconds(training) / 60
    durations = [item.utterance.clip.seconds for item in training]
    steps = plan(durations, SPEEDS, options.epochs or default_epochs(minutes), options.seed)
    augmenter = Augmenter(model.front_end.spectra.from_bands)

    tying = Tying([model.units.base_phones]) if options.soft_tying else None

    candidates = {}
    for depth in candidate_depths([*training, *held_out], options):
        layers = layers_of(model.network.trainable, depth)
        changes = Changes(model.network.nnet, layers, tying)
        trainer = Trainer(model.network, changes, bigram, examples, steps, augmenter)
        run_training(trainer, f"training {depth} layers", checkpoints / f"{depth}.npz")
        with torch.no_grad():
            tensors = changes.parameters(options.strength)
        candidates[depth] = {key: tensor.numpy() for key, tensor in tensors.items()}

    objectives = {}
    if held_out:
        for depth, parameters in {"none": {}, **candidates}.items():
            objectives[depth] = objective_on(held_out, model, parameters, bigram)
            log.info("layers changed: %s; held-out objective %.4f", depth, objectives[depth])
    best = max(candidates, key=lambda depth: objectives.get(depth, 0.0))
    return AdaptedNetwork(best, candidates[best], objectives, len(candidates) > 1)
