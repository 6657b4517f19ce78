"""Where a feature chain starts: Kaldi's pipeline, or a network."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.features.pipeline import FeaturePipeline
from kaldi_ext.features.stored_features import StoredFeatures
from kaldi_ext.options.kaldi import FrontEndOptions, IvectorOptions


class UtteranceInputs(Protocol):
    def get(self, key: str) -> Floats | None:
        """An utterance's (frames, dim) input, or None if it is absent or has no frames."""


class SourceRows(UtteranceInputs, Protocol):
    """What a source gives for one data directory, whose own features are `stored`."""

    stored: StoredFeatures


class FeatureFrontEnd(NamedTuple):
    """A front end that gives one matrix of features.

    features: gives the (frames, dim) features of samples at `rate`, or None if there is no frame.
    It takes their speaker's CMVN statistics, or None to use their own.
    cmvn_stats: gives the CMVN statistics of samples, if the features need any.
    """

    rate: int
    frame_seconds: float
    features: Callable[[Floats, Floats | None], Floats | None]
    cmvn_stats: Callable[[Floats], Floats] | None = None

    def compute(self, samples: Floats) -> Floats | None:
        return self.features(samples, None)

    def pooled_cmvn_stats(self, audio: Sequence[Floats]) -> Floats | None:
        """The CMVN statistics of all the utterances, or None if there is no frame or no need."""
        if not (self.cmvn_stats and audio):
            return None
        stats = np.sum([self.cmvn_stats(samples) for samples in audio], axis=0)
        return stats if stats[0, -1] else None

    def then(self, step: Callable[[Floats], Floats]) -> "FeatureFrontEnd":
        """This front end, with one more step applied to its features."""

        def features(samples: Floats, cmvn_stats: Floats | None) -> Floats | None:
            rows = self.features(samples, cmvn_stats)
            return None if rows is None else step(rows)

        return self._replace(features=features)


class SourceDefaults(NamedTuple):
    """How training and rescoring treat the features of a source.

    old_score_factor: scales the share that a model gives the old score when it rescores.
    epoch_repeats: about how often one epoch shows each row, so that fewer epochs are needed.
    priors_from_outputs: whether a hybrid's priors are its mean posteriors, and not pdf counts.
    reports_headroom: whether rescoring says how far the old lattices limit the model.
    """

    old_score_factor: float = 1.0
    epoch_repeats: int = 1
    priors_from_outputs: bool = False
    reports_headroom: bool = False


class FeatureSource(ABC):
    """The start of a feature chain. A subclass is a frozen dataclass, so it travels to jobs."""

    network_name: ClassVar[str] = ""  # for messages, if a network computes the rows
    projection_file: ClassVar[str] = ""  # where a model directory keeps the rows' projection
    reads_audio: ClassVar[bool] = False
    takes_ivectors: ClassVar[bool] = False
    takes_fmllr: ClassVar[bool] = True
    defaults: ClassVar[SourceDefaults] = SourceDefaults()

    @property
    @abstractmethod
    def pipeline(self) -> FeaturePipeline:
        """The feature pipeline that Kaldi's scripts would read from the source's files."""

    @property
    def step(self) -> int:
        """The feature frames for each row of the source."""
        return 1

    def check(self) -> None:
        """Fail if the source's files are broken, and warn if they are in doubt."""
        _ = self.pipeline

    @abstractmethod
    def describe(self) -> str:
        """The source's name, as `info` prints it."""

    @abstractmethod
    def open(self, data: Path, ivectors: IvectorOptions) -> SourceRows:
        """Open the rows of a data directory. Fails at once if it lacks what the source reads."""

    @abstractmethod
    def front_end(self, options: FrontEndOptions) -> FeatureFrontEnd:
        """The front end that computes the same rows from audio."""

    @abstractmethod
    def write(self, directory: Path) -> None:
        """Store the source in a model directory."""
