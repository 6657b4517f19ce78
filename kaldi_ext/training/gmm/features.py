"""The training features, cached for the passes that need them again and again."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaldi_ext.acoustic.inputs.corpus import Corpus, Folds
from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.corpora.tally import Tally
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.runner.cache import Cache, CachedArrays
from kaldi_ext.runner.progress import tracked
from kaldi_ext.runner.workspace import Workspace

HELD_OUT_FOLDS = Folds(20, "utterance")  # the first of them decides when training stops
MAX_HELD_OUT_FRAMES = 100_000
FRAMES_TO_TRAIN_ON = 3_000_000  # with the range below, this sets the default number of epochs
EPOCH_RANGE = (4, 20)


@dataclass(frozen=True)
class CacheFeaturesJob:
    corpus: Corpus
    features: Cache

    def run(self, number: int) -> Tally:
        tally = Tally()
        utterances = self.corpus.utterances(number, tally)
        self.features.write(number, ((u.key, (u.full_rate, u.alignment)) for u in utterances))
        return tally


def cache_features(space: Workspace, corpus: Corpus) -> Cache:
    """Cache each utterance's (frames, dim) features, at their full rate, and its alignment."""
    features = space.cache("features", corpus.num_jobs)
    job = CacheFeaturesJob(corpus, features)
    corpus.conclude(space.jobs("computing the features", "features", job, corpus.num_jobs))
    return features


def read_at_model_rate(entry: CachedArrays, corpus: Corpus) -> tuple[Floats, Ints]:
    """Cached features with a frame for each frame of their alignment, and that alignment."""
    frames, alignment = entry.read()
    return corpus.source.to_model_rate(frames, len(alignment)), alignment


class HeldOutSplit(NamedTuple):
    training: list[CachedArrays]
    held_out: list[CachedArrays]


def hold_out(features: Cache, corpus: Corpus) -> HeldOutSplit:
    """Set a fold aside. A large one is thinned out evenly, to about MAX_HELD_OUT_FRAMES."""
    entries = features.all_entries()
    fold_of = corpus.folds(*HELD_OUT_FOLDS)
    training = [entry for entry in entries if fold_of[entry.key] != 0]
    held_out = [entry for entry in entries if fold_of[entry.key] == 0]
    if not training or not held_out:
        note = ", since the copies in utt2uniq count as one" if corpus.originals else ""
        raise KaldiExtError(f"{corpus.data}: too few aligned utterances to hold some out{note}")
    frames_so_far = np.cumsum([entry.length for entry in held_out])
    num_needed = int(np.searchsorted(frames_so_far, MAX_HELD_OUT_FRAMES)) + 1
    stride = math.ceil(len(held_out) / num_needed)
    return HeldOutSplit(training, held_out[::stride])


def default_epochs(num_frames: int) -> int:
    return int(np.clip(round(FRAMES_TO_TRAIN_ON / num_frames), *EPOCH_RANGE))


def shuffled(
    entries: Sequence[CachedArrays], random: np.random.Generator
) -> Iterator[CachedArrays]:
    return (entries[index] for index in tracked(random.permutation(len(entries))))


def sample_frames(
    entries: Sequence[CachedArrays], size: int, random: np.random.Generator
) -> Floats:
    """A random sample of about `size` frames, or all the frames if there are fewer."""
    share = size / sum(entry.length for entry in entries)
    chosen = []
    for entry in entries:
        frames, _ = entry.read()
        chosen.append(frames[random.random(len(frames)) < share])
    return np.concatenate(chosen)
