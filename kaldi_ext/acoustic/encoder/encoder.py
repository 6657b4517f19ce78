"""What every borrowed network provides."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from kaldi_ext.arrays import Floats


class Timing(NamedTuple):
    """A network's frame times in seconds: the middle of its first frame, and the frame shift."""

    first: float
    step: float

    def places(self, seconds: float, num_frames: int, frame_shift: float) -> Floats:
        """Where each of an utterance's feature frames lies among the network's, as (frames,)."""
        # The frames lie in the middle of the audio, whether or not Kaldi snipped its edges.
        spare_seconds = seconds - num_frames * frame_shift
        times = spare_seconds / 2 + frame_shift * (np.arange(num_frames) + 0.5)
        return (times - self.first) / self.step


class Encoder(Protocol):
    """A pretrained network that gives its hidden layers for audio.

    layers: the names of the hidden layers, from the input up.  rate: of the samples.
    """

    layers: list[str]
    rate: int
    timing: Timing

    def run(self, samples: Floats, layers: Sequence[str]) -> list[Floats]:
        """The (frames, dim) rows of each layer, from samples on the scale of 16-bit integers."""
