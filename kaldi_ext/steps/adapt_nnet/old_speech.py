"""The speech of --keep-data: what holds the model back, and what shows how much it forgot."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kaldi_ext.corpora.audio.clips import Clip
from kaldi_ext.corpora.augmented import find_augmented
from kaldi_ext.corpora.speech import Recording, SpeechSource
from kaldi_ext.corpora.tally import LeftOut, Tally
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.evaluation.systems import EvaluatedSystem, score_models
from kaldi_ext.features.front_end import FrontEnd
from kaldi_ext.methods.adaptation.kl_regulariser import KlRegulariser
from kaldi_ext.nnet3.computation import Inputs
from kaldi_ext.recognition.recogniser import recognise
from kaldi_ext.report.adaptation import Forgetting
from kaldi_ext.runner.threads import map_in_threads
from kaldi_ext.training.chain.cutting import LONGEST_SECONDS
from kaldi_ext.training.chain.held_out import (
    COPY_OF_HELD_OUT,
    COPY_OF_TRAINING,
    DataSplit,
    hold_out,
)

_SHORTEST_SECONDS = 0.5
_TOO_SHORT = "old speech of under half a second"


class OldSpeech(NamedTuple):
    """The speech of --keep-data, divided.

    training: the pieces that are trained on.  inputs: a file for each, if a chain model needs it.
    """

    inputs: list[Path]
    held_out: Sequence[Recording]
    left_out: list[LeftOut]
    training: Sequence[Recording] = ()

    @property
    def clips(self) -> list[Clip]:
        return [item.clip for item in self.training]

    @property
    def regulariser(self) -> KlRegulariser | None:
        return KlRegulariser(self._sample) if self.inputs else None

    def apart_from(self, new: DataSplit) -> "OldSpeech":
        """The old speech, without copies of the new speech on the other side of the split."""
        scored = [item.origin for item in (*new.held_out, *new.dev)]
        origins = [item.origin for item in self.training]
        untrained = find_augmented(origins, scored)
        trained = [item.origin for item in new.training]
        unscored = find_augmented([item.origin for item in self.held_out], trained)
        left_out = [LeftOut(origins[index].version, COPY_OF_HELD_OUT) for index in untrained]
        left_out += [LeftOut(self.held_out[index].name, COPY_OF_TRAINING) for index in unscored]
        return OldSpeech(
            [path for index, path in enumerate(self.inputs) if index not in untrained],
            [item for index, item in enumerate(self.held_out) if index not in unscored],
            [*self.left_out, *left_out],
            [item for index, item in enumerate(self.training) if index not in untrained],
        )

    def _sample(self, random: np.random.Generator) -> Inputs:
        with np.load(self.inputs[random.integers(len(self.inputs))]) as arrays:
            return dict(arrays)


def _pieces(recording: Recording) -> Iterator[Recording]:
    """A recording in pieces that fit. Those of a long one have no text, and may begin anywhere."""
    seconds = recording.clip.seconds
    if seconds <= LONGEST_SECONDS:
        yield recording
        return
    for start, end in pairwise(np.linspace(0, seconds, math.ceil(seconds / LONGEST_SECONDS) + 1)):
        name = f"{recording.name} at {start:.2f} s"
        clip = recording.clip.part(start, end)
        origin = recording.origin.of_piece(recording.clip, clip)
        yield Recording(name, recording.speaker, clip, "", origin=origin)


def read_old_speech(
    source: SpeechSource, front_end: FrontEnd | None, needs_tests: bool, directory: Path
) -> OldSpeech:
    """Read and divide the speech of --keep-data. Its audio and inputs stay in `directory`."""
    left_out = []
    pieces: list[Recording] = []
    for item in source.read(directory):
        if isinstance(item, LeftOut):
            left_out.append(item)
        elif item.clip.seconds < _SHORTEST_SECONDS:
            left_out.append(LeftOut(item.name, _TOO_SHORT))
        else:
            pieces += _pieces(item)
    if not pieces:
        causes = Tally(left_out=left_out).lines()
        raise KaldiExtError("; ".join([f"--keep-data {source.path} has no speech", *causes]))
    split = hold_out(DataSplit(pieces)) if needs_tests else DataSplit(pieces)
    training = split.training
    left_out += split.left_out
    if front_end is None:
        return OldSpeech([], split.held_out, left_out, training)

    def store(number: int) -> Path:
        features = front_end.features(training[number].clip.samples(front_end.rate))
        inputs: dict[str, Any] = front_end.inputs(features)
        np.savez(directory / f"{number}.npz", **inputs)
        return directory / f"{number}.npz"

    paths = list(map_in_threads(store, range(len(training)), "preparing the old speech"))
    return OldSpeech(paths, split.held_out, left_out, training)


def measure_forgetting(
    original: EvaluatedSystem, adapted: EvaluatedSystem, tests: Sequence[Recording]
) -> Forgetting:
    """Score the old speech by its transcripts, or without any, by the words of the original."""
    if transcribed := [item for item in tests if item.text.strip() and not item.teacher]:
        before, after = score_models([original, adapted], transcribed, []).models
        return Forgetting(after.verdict, before.verdict)
    heard = recognise(original.spec, [item.clip for item in tests], in_batches=True)
    labelled = [
        item._replace(text=" ".join(word.text for word in words))
        for item, words in zip(tests, heard, strict=True)
    ]
    return Forgetting(score_models([adapted], labelled, []).models[0].verdict)
