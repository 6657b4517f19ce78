"""A model directory at work on a data directory."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from kaldi_ext.arrays import Floats
from kaldi_ext.experiment.features import Features
from kaldi_ext.experiment.model_dir import ModelDir
from kaldi_ext.models.emissions import Emissions


@dataclass
class Scorer:
    model: ModelDir
    features: Features

    def prepare(self, key: str) -> tuple[Emissions, Floats] | None:
        """The model for an utterance and its input, or None if there is no input."""
        return (self.model.gmm, self.features[key]) if key in self.features else None


@contextmanager
def open_scorer(
    model: ModelDir, data: Path, transform_dir: Path | None, job: int
) -> Iterator[Scorer]:
    yield Scorer(model, Features(data, model.path, transform_dir, job))
