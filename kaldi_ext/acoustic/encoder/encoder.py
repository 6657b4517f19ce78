"""What every borrowed network provides."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from kaldi_ext.arrays import Floats


class Timing(NamedTuple):
    """In seconds: the middle of a network's first frame, and the time to its next."""

    first: float
    step: float


class Encoder(Protocol):
    """layers: the names of the hidden layers, from the input up.  rate: of the samples."""

    layers: list[str]
    rate: int
    timing: Timing

    def run(self, samples: Floats, layers: Sequence[str]) -> list[Floats]:
        """(frames, dim) for each of `layers`, from samples on the scale of 16-bit integers."""
