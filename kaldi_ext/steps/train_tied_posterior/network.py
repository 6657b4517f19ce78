"""The built-in network, and its posteriors of speech that it has not seen."""

import logging
import math
import time
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.acoustic.inputs.feature_chain import FeatureChain
from kaldi_ext.arrays import Floats, Ints, sum_arrays
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.estimation.accuracy import frame_accuracy, pool_columns
from kaldi_ext.features.posteriors import priors_from
from kaldi_ext.formats.nnet3 import read_network, write_network
from kaldi_ext.methods.tied_posteriors.network import Speech, train_network
from kaldi_ext.methods.tied_posteriors.targets import Targets, network_targets
from kaldi_ext.options.kaldi import TiedPosteriorOptions
from kaldi_ext.runner.cache import Cache, CachedArrays
from kaldi_ext.runner.progress import tracked
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.training.gmm.features import (
    HeldOutSplit,
    default_epochs,
    hold_out,
    sample_frames,
    shuffled,
)
from kaldi_ext.training.gmm.posteriors import CachedPosteriors, write_posteriors
from kaldi_ext.types.network import Network
from kaldi_ext.types.transitions import TransitionModel

log = logging.getLogger("kaldi_ext")
_SAMPLE_FRAMES = 50_000
_PRIOR_FRAMES = 200_000


class Networks(NamedTuple):
    """The built-in networks of one run.

    final: the network for decoding.
    by_fold: for each fold, one that has not seen it. There are none with --network-folds 1.
    report: how training the final one went, as the entry `network` of the directory's record.
    """

    final: Network
    by_fold: list[Network]
    report: dict[str, Any]

    def write(self, directory: Path) -> None:
        write_network(directory / "final.raw", self.final)
        for fold, network in enumerate(self.by_fold):
            write_network(_fold_path(directory, fold), network)


def _fold_path(directory: Path, fold: int) -> Path:
    return directory / f"fold.{fold + 1}.raw"


def _num_fold_networks(options: TiedPosteriorOptions) -> int:
    return options.network_folds if options.network_folds > 1 else 0


def _num_frames(corpus: Corpus, entries: list[CachedArrays]) -> int:
    return sum(entry.length for entry in entries) * corpus.source.subsampling


def num_epochs(corpus: Corpus, split: HeldOutSplit, options: TiedPosteriorOptions) -> int:
    repeats = corpus.feature_chain.source.defaults.epoch_repeats
    return options.epochs or default_epochs(repeats * _num_frames(corpus, split.training))


def with_half_the_epochs(
    corpus: Corpus, features: Cache, options: TiedPosteriorOptions
) -> TiedPosteriorOptions:
    epochs = num_epochs(corpus, hold_out(features, corpus), options)
    return replace(options, epochs=math.ceil(epochs / 2))


def mean_posteriors(network: Network, features: Cache) -> Floats:
    """The (classes,) mean posteriors of a sample. As priors, they cancel uneven training."""
    entries = features.all_entries()
    stride = max(sum(entry.length for entry in entries) // _PRIOR_FRAMES, 1)
    sums = (network.posteriors(entry.read()[0]).sum(0, float) for entry in entries[::stride])
    return priors_from(sum_arrays(sums))


def pdf_digest(transitions: TransitionModel) -> int:
    """A checksum that tells one numbering of pdfs from another."""
    return zlib.crc32(transitions.tuples.astype("<i4").tobytes())


@dataclass(frozen=True)
class TrainNetworkJob:
    """A job that trains a network: job 1 the final one, and each later one without a fold."""

    corpus: Corpus
    features: Cache
    targets: Targets
    options: TiedPosteriorOptions
    has_large_products = True

    def run(self, number: int) -> Networks:
        source = self.corpus.source
        options = self.options
        targets = self.targets

        def labelled(entry: CachedArrays) -> Speech:
            frames, alignment = entry.read()
            return frames, source.to_feature_rate(targets.of_alignment(alignment), len(frames))

        split = hold_out(self.features, self.corpus)
        training = split.training if number == 1 else self._without_fold(split.training, number - 2)
        held_out = [labelled(entry) for entry in split.held_out]
        random = np.random.default_rng([options.seed, number])
        started = time.monotonic()
        network, losses = train_network(
            epoch=lambda order: map(labelled, shuffled(training, order)),
            held_out=held_out,
            sample=sample_frames(training, _SAMPLE_FRAMES, random),
            num_frames=_num_frames(self.corpus, training),
            num_classes=len(targets.phone_of_class),
            epochs=num_epochs(self.corpus, split, options),
            options=options,
            random=random,
        )
        minutes = (time.monotonic() - started) / 60

        def phone_posteriors(frames: Floats) -> Floats:
            num_phones = targets.phone_of_class.max() + 1
            return pool_columns(network.posteriors(frames), targets.phone_of_class, num_phones)

        phones = ((frames, targets.phone_of_class[classes]) for frames, classes in held_out)
        report = {
            "losses": losses,
            "accuracy": frame_accuracy(phone_posteriors, phones),
            "hurried": options.max_minutes is not None and minutes >= options.max_minutes,
            "pdfs": pdf_digest(source.transitions),
        }
        return Networks(network, [], report)

    def _without_fold(self, entries: list[CachedArrays], fold: int) -> list[CachedArrays]:
        fold_of = self.corpus.folds(self.options.network_folds, self.options.fold_by)
        others = [entry for entry in entries if fold_of[entry.key] != fold]
        if not others:
            raise KaldiExtError(
                f"{self.corpus.data}: too little aligned speech for --network-folds"
            )
        return others


def _train_networks(
    space: Workspace, corpus: Corpus, features: Cache, options: TiedPosteriorOptions
) -> Networks:
    count = 1 + _num_fold_networks(options)
    title = f"training {count} networks" if count > 1 else "training the network"
    targets = network_targets(corpus.source.transitions, corpus.base_phones, options.targets)
    job = TrainNetworkJob(corpus, features, targets, options)
    on_all, *on_parts = space.jobs(title, "train_network", job, count)
    return on_all._replace(by_fold=[trained.final for trained in on_parts])


def _read_networks(earlier: ModelDir, corpus: Corpus, options: TiedPosteriorOptions) -> Networks:
    if (
        "network" not in earlier.record
        or earlier.is_sat != corpus.feature_chain.has_fmllr
        or not FeatureChain.read(earlier.path).same_as(corpus.feature_chain)
    ):
        raise KaldiExtError(
            f"--network-dir: {earlier.path} has no built-in network for these features"
        )
    made_with = earlier.record.get("options", {})
    for name in "network_folds", "fold_by", "targets":
        if made_with.get(name) != getattr(options, name):
            flag = f"--{name.replace('_', '-')} {made_with.get(name)}"
            raise KaldiExtError(
                f"--network-dir: {earlier.path} was made with {flag}, so give that too"
            )
    report = earlier.record["network"]
    if options.targets == "pdfs" and report.get("pdfs") != pdf_digest(corpus.source.transitions):
        raise KaldiExtError(f"--network-dir: {earlier.path} has the outputs of another tree")
    folds = range(_num_fold_networks(options))
    by_fold = [read_network(_fold_path(earlier.path, fold)) for fold in folds]
    return Networks(read_network(earlier.path / "final.raw"), by_fold, report)


def get_networks(
    space: Workspace, corpus: Corpus, features: Cache, options: TiedPosteriorOptions
) -> Networks:
    """Train the networks, or take those of --network-dir."""
    if options.network_dir:
        earlier = ModelDir(options.network_dir)
        networks = space.step(
            "taking the networks", lambda: _read_networks(earlier, corpus, options)
        )
    else:
        networks = _train_networks(space, corpus, features, options)
    log.info("held-out phone frame accuracy of the network: %.2f%%", networks.report["accuracy"])
    return networks


@dataclass(frozen=True)
class ForwardJob:
    """A job that caches posteriors, each from the network of its utterance's fold."""

    corpus: Corpus
    features: Cache
    networks: list[Network]
    options: TiedPosteriorOptions
    activations: Cache

    def run(self, number: int) -> Floats:
        fold_of = self.corpus.folds(len(self.networks), self.options.fold_by)

        def items() -> Iterator[tuple[str, Floats, Ints]]:
            for entry in tracked(self.features.entries(number)):
                frames, alignment = entry.read()
                posteriors = self.networks[fold_of[entry.key]].posteriors(frames)
                posteriors = self.corpus.source.to_model_rate(posteriors, len(alignment))
                yield entry.key, posteriors, alignment

        return write_posteriors(self.activations, number, items(), self.options.top_n)


def compute_posteriors(
    space: Workspace,
    corpus: Corpus,
    features: Cache,
    networks: Networks,
    options: TiedPosteriorOptions,
) -> CachedPosteriors:
    activations = space.cache("activations", corpus.num_jobs)
    job = ForwardJob(corpus, features, networks.by_fold or [networks.final], options, activations)
    parts = space.jobs("computing the posteriors", "forward", job, corpus.num_jobs)
    class_counts = np.sum([counts for counts in parts if counts.any()], axis=0)
    return CachedPosteriors(activations, class_counts)
