"""Training examples: an utterance's paths through the graph, and the network's inputs."""

from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kaldi_ext.alignment.aligner import Alignment
from kaldi_ext.arrays import Floats, Ints, stretched
from kaldi_ext.corpora.audio.clips import Clip, resample
from kaldi_ext.corpora.speech import Recording
from kaldi_ext.features.front_end import FrontEnd
from kaldi_ext.graphs.supervision import SupervisionGraph
from kaldi_ext.methods.adaptation.training import Example

SPEEDS = (100, 90, 110, 80, 120)  # in percent; the first is the speech as it is
_MOST_REMEMBERED_SECONDS = 12 * 60


class AlignedExample(NamedTuple):
    """A training utterance, whose LF-MMI supervision is in the file `path`.

    utterance: its text is the words that were aligned.  fit: as in its `Alignment`.
    """

    utterance: Recording
    path: Path
    fit: float

    @property
    def clip(self) -> Clip:
        return self.utterance.clip


def total_seconds(speech: Sequence[AlignedExample | Recording]) -> float:
    return sum(item.clip.seconds for item in speech)


def store_example(path: Path, alignment: Alignment, confidences: Floats | None) -> None:
    """Store an utterance's supervision. confidences: (output frames,), if its text may be wrong."""
    arrays: dict[str, Any] = alignment.transcript._asdict()
    arrays |= {"phones": alignment.phones, "is_silence": alignment.is_silence}
    if confidences is not None:
        arrays["confidences"] = confidences
    np.savez(path, **arrays)


def spoken_phones(speech: Sequence[AlignedExample]) -> Iterator[Ints]:
    """The phones of each utterance, as the original model aligned them."""
    for item in speech:
        with np.load(item.path) as arrays:
            yield arrays["phones"]


class SpeechExamples:
    """The examples, each made from its audio on request, so memory does not grow with them.

    Only little speech is remembered, since only that is used more than once at each speed.
    """

    def __init__(self, speech: Sequence[AlignedExample], front_end: FrontEnd) -> None:
        self._speech = speech
        self._front_end = front_end
        is_little = total_seconds(speech) <= _MOST_REMEMBERED_SECONDS
        self._example = cache(self._made) if is_little else self._made

    def __len__(self) -> int:
        return len(self._speech)

    def load(self, index: int, version: int) -> Example:
        return self._example(index, SPEEDS[version])

    def _made(self, index: int, speed: int) -> Example:
        item = self._speech[index]
        front_end = self._front_end
        samples = item.utterance.clip.samples(front_end.rate)
        features = front_end.features(resample(samples, speed, 100))
        if not len(features):
            features = front_end.features(samples)
        with np.load(item.path) as arrays:
            transcript = SupervisionGraph(*(arrays[field] for field in SupervisionGraph._fields))
            inputs = front_end.inputs(features, stretched(arrays["is_silence"], len(features)))
            return Example(inputs, transcript, arrays.get("confidences"))
