"""Training examples on disk: an utterance's transcript, and the network's inputs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kaldi_ext.arrays import Bools, Ints
from kaldi_ext.corpora.audio import Clip, resample
from kaldi_ext.features.front_end import FrontEnd
from kaldi_ext.graphs.lexicon import Transcript
from kaldi_ext.methods.adaptation.training import Example

SPEEDS = (100, 90, 110, 80, 120)  # in percent; the first is the speech as it is


class Utterance(NamedTuple):
    name: str
    speaker: str
    clip: Clip
    words: Sequence[str]


class Usable(NamedTuple):
    """An utterance whose example is in the file `path`."""

    utterance: Utterance
    path: Path
    fit: float


@dataclass(frozen=True)
class StoredExamples:
    """Reads an example when it is asked for, so memory does not grow with the speech."""

    paths: Sequence[Path]

    def __len__(self) -> int:
        return len(self.paths)

    def load(self, index: int, version: int) -> Example:
        with np.load(self.paths[index]) as arrays:
            transcript = Transcript(*(arrays[field] for field in Transcript._fields))
            prefix = f"{SPEEDS[version]}:"
            inputs = {n.removeprefix(prefix): arrays[n] for n in arrays if n.startswith(prefix)}
        return Example(inputs, transcript)

    def phones(self) -> Iterator[Ints]:
        """Those of each utterance, as the original model aligned them."""
        for path in self.paths:
            with np.load(path) as arrays:
                yield arrays["phones"]


def store_example(
    path: Path,
    front_end: FrontEnd,
    clip: Clip,
    transcript: Transcript,
    phones: Ints,
    is_silence: Bools | None = None,
) -> None:
    """With the inputs at each speed.

    phones: (phones spoken,).  is_silence: (output frames,), if an alignment has told.
    """
    samples = clip.samples(front_end.spectra.rate)
    arrays: dict[str, Any] = transcript._asdict() | {"phones": phones}
    for speed in SPEEDS:
        features = front_end.features(resample(samples, speed, 100))
        if not len(features):
            features = front_end.features(samples)
        is_silent_frame = None
        if is_silence is not None:
            is_silent_frame = is_silence[
                np.arange(len(features)) * len(is_silence) // len(features)
            ]
        inputs = front_end.inputs(features, is_silent_frame)
        arrays |= {f"{speed}:{name}": frames for name, frames in inputs.items()}
    np.savez(path, **arrays)
