"""The steps that train the built-in network, and cache posteriors of speech it has not seen."""

import logging
import time
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_ext.arrays import Floats, Ints, sum_rows
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.estimation.accuracy import frame_accuracy
from kaldi_ext.experiment.corpus import Corpus
from kaldi_ext.experiment.lang_dir import base_phones
from kaldi_ext.experiment.model_dir import ModelDir
from kaldi_ext.formats.nnet3 import read_network, write_network
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.methods.tied_posteriors.network import Speech, train_network
from kaldi_ext.models.frames import change_rate
from kaldi_ext.options import TiedPosteriorOptions
from kaldi_ext.runner.cache import Entry, cache_entries, sample_frames, shuffled
from kaldi_ext.runner.progress import tracked
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.steps.training.activations import (
    default_epochs,
    feature_step,
    training_entries,
    write_posteriors,
)
from kaldi_ext.trees.systems import class_of_phone, monophone_states

log = logging.getLogger("kaldi_ext")
_SAMPLE_FRAMES = 50_000


def _network_path(directory: Path, fold: int | None) -> Path:
    """The network that has not seen `fold`, or the one for decoding."""
    return directory / ("final.raw" if fold is None else f"fold.{fold + 1}.raw")


def _digest(corpus: Corpus) -> int:
    """Tells one numbering of pdfs from another."""
    return zlib.crc32(corpus.source.transitions.tuples.astype("<i4").tobytes())


@dataclass(frozen=True)
class TrainNetworkJob:
    """Job 1 trains the final network, and each later one leaves a fold out."""

    corpus: Corpus
    lang: Path
    work: Path
    options: TiedPosteriorOptions
    has_large_products = True

    def run(self, number: int) -> dict[str, Any]:
        source, options = self.corpus.source, self.options
        sets, ids = base_phones(self.lang, source.transitions.topology), source.transitions.ids
        phones = class_of_phone(sets)[ids.phone[1:]]
        classes, phone_of_class = phones, np.arange(len(sets))
        if options.targets == "phone-states":
            pairs = np.column_stack([phones, ids.pdf_class[1:]])
            distinct, classes = np.unique(pairs, axis=0, return_inverse=True)
            phone_of_class = distinct[:, 0].copy()
        elif options.targets == "pdfs":
            classes, phone_of_class = ids.pdf[1:], monophone_states(source.transitions, sets)[0]

        def speech(entry: Entry) -> Speech:
            frames, alignment = entry.read()
            return frames, change_rate(
                classes.ravel()[alignment - 1], source.subsampling, 1, len(frames)
            )

        training, held_out = training_entries(self.corpus, self.work)
        epochs = options.epochs or default_epochs(
            sum(e.length for e in training) * source.subsampling
        )
        fold = number - 2 if number > 1 else None
        if fold is not None:
            folds = self.corpus.folds(options.network_folds, options.fold_by)
            training = [entry for entry in training if folds[entry.key] != fold]
            if not training:
                raise KaldiExtError(
                    f"{self.corpus.data}: too little aligned speech for --network-folds"
                )
        random = np.random.default_rng([options.seed, number])
        checks = [speech(entry) for entry in held_out]
        started = time.monotonic()
        network, losses = train_network(
            lambda order: map(speech, shuffled(training, order)),
            checks,
            sample_frames(training, _SAMPLE_FRAMES, random),
            sum(entry.length for entry in training) * source.subsampling,
            len(phone_of_class),
            epochs,
            options,
            random,
        )
        minutes = (time.monotonic() - started) / 60
        hurried = options.max_minutes is not None and minutes >= options.max_minutes
        write_network(_network_path(self.work / "out", fold), network)
        accuracy = frame_accuracy(
            lambda frames: (
                sum_rows(network.posteriors(frames).T.copy(), phone_of_class, len(sets)).T
            ),
            ((frames, phone_of_class[labels]) for frames, labels in checks),
        )
        return {
            "losses": losses,
            "accuracy": accuracy,
            "hurried": hurried,
            "pdfs": _digest(self.corpus),
        }


@dataclass(frozen=True)
class ForwardJob:
    corpus: Corpus
    work: Path
    options: TiedPosteriorOptions

    def run(self, number: int) -> dict[str, Any]:
        count, step = self.options.network_folds, self.corpus.source.subsampling
        networks = [
            read_network(_network_path(self.work / "out", f if count > 1 else None))
            for f in range(count)
        ]
        folds = self.corpus.folds(count, self.options.fold_by)

        def items() -> Iterator[tuple[str, Floats, Ints]]:
            for entry in tracked(cache_entries(self.work, "features", [number])):
                frames, alignment = entry.read()
                posteriors = networks[folds[entry.key]].posteriors(frames)
                yield entry.key, change_rate(posteriors, 1, step, len(alignment)), alignment

        return {"counts": write_posteriors(self.work, number, items(), self.options.top_n)}


def _take_networks(
    earlier: ModelDir, corpus: Corpus, out: Path, options: TiedPosteriorOptions
) -> dict[str, Any]:
    made_with = earlier.record.get("options", {})
    if (
        "network" not in earlier.record
        or earlier.is_sat != corpus.source.is_sat
        or not earlier.has_same_features(corpus.source)
    ):
        raise KaldiExtError(
            f"--network-dir: {earlier.path} has no built-in network for these features"
        )
    for name in "network_folds", "fold_by", "targets":
        if made_with.get(name) != getattr(options, name):
            flag = f"--{name.replace('_', '-')} {made_with.get(name)}"
            raise KaldiExtError(
                f"--network-dir: {earlier.path} was made with {flag}, so give that too"
            )
    if options.targets == "pdfs" and earlier.record["network"].get("pdfs") != _digest(corpus):
        raise KaldiExtError(f"--network-dir: {earlier.path} has the outputs of another tree")
    for path in earlier.path.glob("*.raw"):
        copy_file(path, out / path.name)
    return earlier.record["network"]


def network_steps(
    space: Workspace, corpus: Corpus, lang: Path, options: TiedPosteriorOptions
) -> dict[str, Any]:
    """Returns how training the final network went."""
    feature_step(space, corpus)
    if options.network_dir:
        earlier = ModelDir(options.network_dir)
        final = space.step(
            "taking the networks", lambda: _take_networks(earlier, corpus, space.out, options)
        )
    else:
        count = 1 + options.network_folds * (options.network_folds > 1)
        training = TrainNetworkJob(corpus, lang, space.work, options)
        title = f"training {count} networks" if count > 1 else "training the network"
        final = space.jobs(title, "train_network", training, count)[0]
    log.info("held-out phone frame accuracy of the network: %.2f%%", final["accuracy"])
    return final


def forward_step(space: Workspace, corpus: Corpus, options: TiedPosteriorOptions) -> Floats:
    """Returns the sum of each class's posteriors."""
    forward = ForwardJob(corpus, space.work, options)
    results = space.jobs("computing the posteriors", "forward", forward, corpus.num_jobs)
    return np.sum([result["counts"] for result in results if any(result["counts"])], axis=0)
