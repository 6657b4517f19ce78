"""Choosing the hidden layer in which phones are easiest to tell apart."""

import logging
from collections import ChainMap
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_ext.acoustic.encoder.frames import HiddenFrames, StoredLayers
from kaldi_ext.acoustic.encoder.network import BorrowedNetwork
from kaldi_ext.acoustic.inputs.corpus import Corpus, in_random_order
from kaldi_ext.arrays import Bools, Ints
from kaldi_ext.directories.kaldi.lang_dir import phone_sets
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.estimation.folds import deal_in_turn
from kaldi_ext.estimation.probe import PhoneLabelledFrames, phone_error_rate
from kaldi_ext.features.stored_features import StoredFeatures
from kaldi_ext.runner.progress import tracked
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.trees.systems import class_of_phone
from kaldi_ext.types.posterior import Posterior

log = logging.getLogger("kaldi_ext")
SAMPLE_FRAMES = 90_000  # 15 minutes of features. With 5, the upper layers seem worse than they are.
FOLDS = 4


def _sample(corpus: Corpus) -> list[str]:
    """Utterances that depend on their names alone, and so not on how jobs are split."""
    lengths = {
        key: len(labels) * corpus.source.subsampling
        for job in range(1, corpus.num_jobs + 1)
        for key, labels in corpus.labels(job)
        if key in corpus.speakers
    }
    keys = in_random_order(lengths)
    frames_so_far = np.cumsum([lengths[key] for key in keys])
    return keys[: max(int(np.searchsorted(frames_so_far, SAMPLE_FRAMES)) + 1, FOLDS)]


class AlignedLayers(NamedTuple):
    """An utterance's hidden layers. classes: (frames,), that of each feature frame."""

    key: str
    layers: StoredLayers
    classes: Ints


def aligned_layers(
    corpus: Corpus,
    hidden: HiddenFrames,
    layers: Sequence[str],
    alignments: Iterable[tuple[str, Posterior]],
    class_of_id: Ints,
) -> Iterator[AlignedLayers]:
    """Fill the cache with the aligned utterances' layers. class_of_id: (transition-ids + 1,).

    What does not fit its features is reported later, by the pass that estimates the LDA.
    """
    stored = StoredFeatures(corpus.data, needs_cmvn=False)
    for key, alignment in alignments:
        features = stored.get(key)
        if features is None:
            continue
        classes = corpus.source.to_feature_rate(class_of_id[alignment.labels], len(features))
        if len(classes) == len(features):
            yield AlignedLayers(key, hidden.stored(key, len(features), layers), classes)


@dataclass(frozen=True)
class SampleJob:
    corpus: Corpus
    network: BorrowedNetwork
    keys: list[str]

    def run(self, number: int) -> list[AlignedLayers]:
        corpus = self.corpus
        hidden = HiddenFrames(self.network, corpus.data)
        phone_of_id = class_of_phone(corpus.base_phones)[corpus.source.transitions.ids.phone]
        wanted = set(self.keys)
        own = [(key, labels) for key, labels in corpus.labels(number) if key in wanted]
        return list(aligned_layers(corpus, hidden, self.network.layers, tracked(own), phone_of_id))


@dataclass(frozen=True)
class ProbeJob:
    """A job that gives the error rates of its share of the layers. is_silence: (phone sets,)."""

    data: Path
    network: BorrowedNetwork
    folds: list[list[AlignedLayers]]
    is_silence: Bools
    num_jobs: int

    def run(self, number: int) -> dict[str, float]:
        layers = self.network.layers
        hidden = HiddenFrames(self.network, self.data)

        def labelled(utterance: AlignedLayers, place: int) -> PhoneLabelledFrames:
            frames = hidden.read(utterance.key, layers[place], utterance.layers.files[place])
            phones = utterance.layers.at_own_rate(utterance.classes, len(frames))
            return PhoneLabelledFrames(frames, phones)

        rates = {}
        for place in tracked(range(number - 1, len(layers), self.num_jobs), "layers"):
            folds = [[labelled(utterance, place) for utterance in fold] for fold in self.folds]
            rates[layers[place]] = phone_error_rate(folds, self.is_silence)
        return rates


def _deal(corpus: Corpus, sample: list[AlignedLayers]) -> list[list[AlignedLayers]]:
    """The sample's folds: by speaker, if there are enough of them."""
    group_of = corpus.groups("utterance")
    folds = deal_in_turn([group_of[utterance.key] for utterance in sample], FOLDS)
    if len(folds) < 2:
        raise KaldiExtError(f"{corpus.data}: too few utterances fit {corpus.ali_dir}")
    speaker_of = corpus.groups("speaker")
    speakers = sorted({speaker_of[utterance.key] for utterance in sample})
    if len(speakers) < FOLDS:
        return [[sample[index] for index in fold] for fold in folds]
    groups = [set(speakers[fold::FOLDS]) for fold in range(FOLDS)]
    return [[u for u in sample if speaker_of[u.key] in group] for group in groups]


def layer_errors(space: Workspace, corpus: Corpus, network: BorrowedNetwork) -> dict[str, float]:
    """The held-out phone error rate of each layer, in percent and in their order."""
    sampling = SampleJob(corpus, network, _sample(corpus))
    parts = space.jobs("running the network on a sample", "sample", sampling, corpus.num_jobs)
    sample = sorted(chain(*parts), key=lambda utterance: utterance.key)
    silences = phone_sets(corpus.lang, "context_indep", corpus.source.transitions.topology)
    is_silence = np.array([phones[0] in chain(*silences) for phones in corpus.base_phones])

    num_jobs = min(corpus.num_jobs, len(network.layers))
    probing = ProbeJob(corpus.data, network, _deal(corpus, sample), is_silence, num_jobs)
    found = ChainMap(*space.jobs("comparing its layers", "probe", probing, num_jobs))
    rates = {layer: round(found[layer], 2) for layer in network.layers}
    figures = ", ".join(f"{layer}: {rate:.1f}%" for layer, rate in rates.items())
    log.info("held-out phone errors of each layer: %s", figures)
    return rates
