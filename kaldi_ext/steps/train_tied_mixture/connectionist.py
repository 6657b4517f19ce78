"""Discriminative training of tied mixtures on the cached features."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.estimation.accuracy import class_posteriors, frame_accuracy
from kaldi_ext.methods.tied_mixtures.connectionist import Batch, top_targets, train_connectionist
from kaldi_ext.options.kaldi import TiedMixtureOptions
from kaldi_ext.runner.cache import Cache, CachedArrays
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.training.gmm.activations import read_activations
from kaldi_ext.training.gmm.counts import OccupancyFinder, TrainingSet
from kaldi_ext.training.gmm.features import (
    HeldOutSplit,
    default_epochs,
    hold_out,
    read_at_model_rate,
    shuffled,
)
from kaldi_ext.trees.systems import monophone_states
from kaldi_ext.types.codebooks import Gaussians
from kaldi_ext.types.system import System
from kaldi_ext.types.tied import TiedModel

log = logging.getLogger("kaldi_ext")
SOFT_TARGETS = 4  # pdfs kept for each frame


@dataclass(frozen=True)
class TargetsJob:
    """A job that caches the `classes` and `targets` of each utterance's Batch."""

    corpus: Corpus
    system: System
    activations: Cache
    weights: Floats
    soft: bool
    targets: Cache

    def run(self, number: int) -> None:
        align = OccupancyFinder(self.corpus.source.transitions, self.system, baum_welch=self.soft)

        def items() -> Iterator[tuple[str, tuple[Ints, Floats]]]:
            for key, active, alignment in read_activations(self.activations, number):
                occupancy, _ = align(alignment, self.weights, active)
                yield key, top_targets(occupancy, SOFT_TARGETS if self.soft else 1)

        self.targets.write(number, items())


class DiscriminativeResult(NamedTuple):
    """A discriminatively trained model, and how its training went.

    accuracies: the held-out phone frame accuracy of each form, in percent.
    losses: the held-out relative entropy after each epoch.
    """

    model: TiedModel[Gaussians]
    accuracies: dict[str, float]
    losses: list[float]


@dataclass(frozen=True)
class DiscriminateJob:
    """Measure the maximum-likelihood model `start`, and train it on if there are `targets`.

    priors, phone_of_pdf: (pdfs,).
    """

    corpus: Corpus
    features: Cache
    targets: Cache | None
    start: TiedModel[Gaussians]
    priors: Floats
    phone_of_pdf: Ints
    options: TiedMixtureOptions

    def run(self, number: int) -> DiscriminativeResult:
        split = hold_out(self.features, self.corpus)
        accuracies = {"ml": self._accuracy(self.start, split.held_out)}
        if self.targets is None:
            return DiscriminativeResult(self.start, accuracies, [])
        model, losses = self._train(split, self.targets)
        accuracies[self.options.form] = self._accuracy(model, split.held_out)
        return DiscriminativeResult(model, accuracies, losses[1:])

    def _train(
        self, split: HeldOutSplit, targets: Cache
    ) -> tuple[TiedModel[Gaussians], list[float]]:
        targets_of = {entry.key: entry for entry in targets.all_entries()}

        def batch(entry: CachedArrays) -> Batch:
            frames, _ = read_at_model_rate(entry, self.corpus)
            return Batch(frames, *targets_of[entry.key].read())

        num_frames = sum(entry.length for entry in split.training)
        return train_connectionist(
            self.start,
            self.priors,
            epoch=lambda order: map(batch, shuffled(split.training, order)),
            held_out=[batch(entry) for entry in split.held_out],
            num_frames=num_frames,
            epochs=self.options.epochs or default_epochs(num_frames),
            options=self.options,
            random=np.random.default_rng(self.options.seed),
        )

    def _accuracy(self, model: TiedModel[Gaussians], entries: list[CachedArrays]) -> float:
        old = self.corpus.source.transitions
        phone_of_old_pdf = monophone_states(old, self.corpus.base_phones).phones

        def with_phones(entry: CachedArrays) -> tuple[Floats, Ints]:
            frames, alignment = read_at_model_rate(entry, self.corpus)
            return frames, phone_of_old_pdf[old.ids.pdf[alignment]]

        def phone_posteriors(frames: Floats) -> Floats:
            return class_posteriors(model, self.priors, self.phone_of_pdf, frames)

        return frame_accuracy(phone_posteriors, map(with_phones, entries))


def discriminate(
    space: Workspace,
    speech: TrainingSet,
    features: Cache,
    start: TiedModel[Gaussians],
    priors: Floats,
    options: TiedMixtureOptions,
) -> DiscriminativeResult:
    """Train `start` on as an RBF network. With --form ml it is only measured. priors: (pdfs,)."""
    corpus = speech.corpus
    targets = None
    title = "measuring the accuracy"
    if options.form != "ml":
        targets = space.cache("targets", corpus.num_jobs)
        soft = options.targets == "forward-backward"
        labelling = TargetsJob(
            corpus, speech.states.system, speech.activations, start.weights, soft, targets
        )
        space.jobs("labelling the frames", "targets", labelling, corpus.num_jobs)
        title = "training discriminatively"
    phone_of_pdf = speech.monophones().phones
    job = DiscriminateJob(corpus, features, targets, start, priors, phone_of_pdf, options)
    (result,) = space.jobs(title, "discriminate", job, 1)
    for form, accuracy in result.accuracies.items():
        log.info("held-out phone frame accuracy, form %s: %.2f%%", form, accuracy)
    return result
