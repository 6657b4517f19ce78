"""The acoustic model: the one interface between all kinds of models and all that uses them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.tables import MATRIX, Kind
from kaldi_ext.types.emissions import Emissions
from kaldi_ext.types.frames import change_rate, checked_frames
from kaldi_ext.types.transitions import TransitionModel

E = TypeVar("E", bound=Emissions)
LM_WEIGHT = 10.0  # the usual one: log-likelihoods are divided by it to stand beside graph costs


def checked_input(given: Floats) -> Floats:
    """One utterance's (frames, dim) features or labels, in float32."""
    if not len(given):
        raise KaldiExtError("has no frames")
    return checked_frames(given)


class AudioFrontEnd(Protocol):
    """The part of a model that turns audio into the input of its scorer."""

    @property
    def rate(self) -> int:
        """The sampling rate of the audio, in Hz."""

    @property
    def frame_seconds(self) -> float:
        """The time between two feature frames."""

    def compute(self, samples: Floats) -> Any | None:
        """One utterance's input, or None if the audio is too short for a frame."""


@dataclass(frozen=True, eq=False)
class Scorer(Generic[E]):
    """The part of a model that scores an utterance's input, from a front end or a table.

    emissions: gives log-likelihoods for all pdfs, or for (frame, pdf) pairs.
    table_kind: what a table of inputs holds.
    convert: checks one input, and gives the (frames, dim) rows that `emissions` scores.
    input_step: the feature frames for each of those rows.
    """

    emissions: E
    table_kind: Kind[Any] = MATRIX
    convert: Callable[[Any], Floats] = checked_input
    input_step: int = 1


@dataclass(frozen=True, eq=False)
class AcousticModel(Generic[E]):
    """A front end, a scorer, a transition model and a frame shift. It needs no directory.

    front_end: None for a model that is only to score stored features or tables.
    subsampling: the feature frames for each frame of the HMMs.
    """

    front_end: AudioFrontEnd | None
    scorer: Scorer[E]
    transitions: TransitionModel
    subsampling: int = 1

    @property
    def rate(self) -> int:
        """The sampling rate that `scores` takes, in Hz."""
        return self._needed_front_end.rate

    @property
    def frame_seconds(self) -> float:
        """The time between two frames of scores."""
        return self.subsampling * self._needed_front_end.frame_seconds

    @property
    def emissions(self) -> E:
        return self.scorer.emissions

    def scores(self, samples: Floats) -> Floats:
        """The (frames, pdfs) scores of audio at `rate`, on the scale of 16-bit integers.

        They have their acoustic scale, so a search adds them to its graph's weights as they are.
        """
        given = self._needed_front_end.compute(samples)
        if given is None:
            return np.zeros((0, self.transitions.num_pdfs), np.float32)
        return self.input_scores(given)

    def input_scores(self, given: Any) -> Floats:
        """The (frames, pdfs) scores of what the front end gave, scaled as by `scores`."""
        return self.emissions.log_likelihoods(self.frames(given)) / LM_WEIGHT

    def frames(self, given: Any, length: int | None = None) -> Floats:
        """The rows that `emissions` scores, from stored input: `length` of them, if it allows."""
        rows = self.scorer.convert(given)
        return change_rate(rows, self.scorer.input_step, self.subsampling, length)

    @property
    def _needed_front_end(self) -> AudioFrontEnd:
        if self.front_end is None:
            raise KaldiExtError("the model has no front end, so it cannot score audio")
        return self.front_end
