"""Training each candidate depth, and choosing one on held-out speech."""

import logging
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch

from kaldi_ext.arrays import Bools
from kaldi_ext.families.chain_model import ChainModel
from kaldi_ext.formats.streams import open_output
from kaldi_ext.hmm.mmi import PhoneBigram, phone_pair_counts
from kaldi_ext.methods.adaptation.augmentation import Augmenter
from kaldi_ext.methods.adaptation.changes import Changes, depths_to_try, layers_of
from kaldi_ext.methods.adaptation.training import Trainer, default_epochs, mean_objective, plan
from kaldi_ext.models.nnet3 import Parameters
from kaldi_ext.options.adapt_nnet import AdaptNnetOptions
from kaldi_ext.runner.threads import progress, thread_pool
from kaldi_ext.steps.nnet.examples import SPEEDS, StoredExamples, Usable

log = logging.getLogger("kaldi_ext")
_HELD_OUT_SHARE = 0.1
_HELD_OUT_BOUNDS = (40.0, 300.0)  # seconds
_MOST_HELD_OUT_SHARE = 0.25
_CHECKPOINT_STEPS = 50


class AdaptedNetwork(NamedTuple):
    """`objectives` has the held-out objective of the original, as none, and of each depth.

    It is empty if no speech was held out.
    """

    depth: str
    parameters: Parameters
    objectives: dict[str, float]
    was_chosen: bool  # among several depths


def total_seconds(speech: Sequence[Usable]) -> float:
    return sum(item.utterance.clip.seconds for item in speech)


def candidate_depths(speech: Sequence[Usable], options: AdaptNnetOptions) -> list[str]:
    if options.layers == "auto":
        return depths_to_try(total_seconds(speech) / 60)
    return [options.layers]


def hold_out(speech: Sequence[Usable]) -> tuple[list[Usable], list[Usable]]:
    """The speech to train on, and that held out: whole speakers, if three or more fit."""
    total = total_seconds(speech)
    least, most = _HELD_OUT_BOUNDS
    wanted = min(max(_HELD_OUT_SHARE * total, least), most, _MOST_HELD_OUT_SHARE * total)
    by_speaker: dict[str, list[Usable]] = {}
    for item in speech:
        by_speaker.setdefault(item.utterance.speaker, []).append(item)
    groups = {name: g for name, g in by_speaker.items() if total_seconds(g) <= wanted / 3}
    if sum(map(total_seconds, groups.values())) < total / 2:
        groups = {item.utterance.name: [item] for item in speech}
    held_out: list[Usable] = []
    for name in sorted(groups, key=lambda name: zlib.crc32(name.encode(errors="replace"))):
        if total_seconds(held_out) >= wanted or len(held_out) + len(groups[name]) == len(speech):
            break
        held_out += groups[name]
    paths = {item.path for item in held_out}
    return [item for item in speech if item.path not in paths], held_out


def _train(trainer: Trainer, title: str, checkpoint: Path) -> None:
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
    counts = phone_pair_counts(examples.phones(), model.units.phone_limit)
    bigram = PhoneBigram.estimate(model.units, successors, counts)
    minutes = total_seconds(training) / 60
    durations = [item.utterance.clip.seconds for item in training]
    steps = plan(durations, SPEEDS, options.epochs or default_epochs(minutes), options.seed)
    augmenter = Augmenter(model.front_end.spectra.from_bands)

    candidates = {}
    for depth in candidate_depths([*training, *held_out], options):
        layers = layers_of(model.network.trainable, depth)
        changes = Changes(model.network.nnet, layers, model.units.base_phones, options.soft_tying)
        trainer = Trainer(model.network, changes, bigram, examples, steps, augmenter)
        _train(trainer, f"training {depth} layers", checkpoints / f"{depth}.npz")
        with torch.no_grad():
            candidates[depth] = changes.parameters(options.strength)

    objectives = {}
    if held_out:
        tests = StoredExamples([item.path for item in held_out])
        with thread_pool() as pool:
            for depth, tensors in {"none": {}, **candidates}.items():
                objectives[depth] = mean_objective(model.network, tensors, bigram, tests, pool.map)
                log.info("layers changed: %s; held-out objective %.4f", depth, objectives[depth])
    best = max(candidates, key=lambda depth: objectives.get(depth, 0.0))
    parameters = {key: tensor.numpy() for key, tensor in candidates[best].items()}
    return AdaptedNetwork(best, parameters, objectives, len(candidates) > 1)
