"""What the families share whose pdfs are rows of weights over a codebook.

Their `final.mdl` holds a transition model alone. The entry `model` of the directory's record has
their settings.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from kaldi_ext.acoustic.base import Family, SpeakerModels
from kaldi_ext.acoustic.model import Scorer
from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.directories.kaldi.model_dir import reading_record
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.formats.values import read_matrix, single, write_array_file
from kaldi_ext.methods.soft_tying.enrolment import WeightAdaptation
from kaldi_ext.options.kaldi import AdaptOptions
from kaldi_ext.types.codebooks import Codebook
from kaldi_ext.types.tied import TiedModel, identity_weights

C = TypeVar("C", bound=Codebook)


class TiedFamily(Family[TiedModel[C]]):
    @property
    def settings(self) -> dict[str, Any]:
        return self.directory.record.get("model", {})

    @property
    def old_acoustic_share(self) -> float:
        with reading_record(self.directory):
            share = float(self.settings.get("old_acoustic_share", 0))
            if not 0 <= share <= 1:
                raise ValueError("old_acoustic_share")
        return share

    @abstractmethod
    def read_codebook(self, streams: Ints) -> C:
        """Read the codebook. streams: (streams + 1,), as the record has them."""

    @classmethod
    @abstractmethod
    def write_codebook(cls, directory: Path, codebook: C) -> dict[str, Any]:
        """Write the codebook's arrays, and return its part of the settings."""

    def with_input(self, emissions: TiedModel[C]) -> Scorer[TiedModel[C]]:
        """The scorer, which says what the model reads. By default, that is features."""
        return Scorer(emissions)

    def read(self) -> Scorer[TiedModel[C]]:
        with reading_record(self.directory):
            settings = self.directory.record["model"]
            codebook = self.read_codebook(_checked_streams(settings["streams"]))
            weights = self._read_weights()
            scale = float(settings["acoustic_scale"])
            with concerning(self.directory.path / "weights.mat"):
                emissions = TiedModel(weights, codebook, scale, bool(settings["log_domain"]))
            return self.with_input(emissions)

    def _read_weights(self) -> Floats:
        path = self.directory.path / "weights.mat"
        num_pdfs = self.directory.transitions.num_pdfs
        if self.settings.get("identity") and not path.exists():
            return identity_weights(num_pdfs)
        weights = single(read_matrix(path))
        if len(weights) != num_pdfs:
            raise KaldiExtError(f"{path}: has {len(weights)} rows for {num_pdfs} pdfs")
        return weights

    @classmethod
    def write_weights(cls, directory: Path, model: TiedModel[C]) -> None:
        write_array_file(directory / "weights.mat", single(model.weights))

    @classmethod
    def write(cls, directory: Path, model: TiedModel[C], identity: bool = False) -> dict[str, Any]:
        """Write the model's arrays and return its settings. `identity` weights are left out."""
        settings = cls.write_codebook(directory, model.codebook)
        settings["streams"] = model.codebook.streams.tolist()
        settings["acoustic_scale"] = model.scale
        settings["log_domain"] = model.log_domain
        if identity:
            settings["identity"] = True
        else:
            cls.write_weights(directory, model)
        return settings

    def speaker_models(self) -> SpeakerModels[TiedModel[C]]:
        if self.settings.get("log_domain"):
            raise KaldiExtError(
                f"{self.directory.path} has the log-domain form, whose weights are no mixture to"
                " adapt"
            )
        return _SpeakerWeights(self)

    def read_array(self, name: str) -> Floats:
        """One of the codebook's matrices, in float32."""
        array = single(read_matrix(self.directory.path / name))
        self.check_codebook(bool(np.isfinite(array).all()))
        return array

    def check_codebook(self, is_sound: bool) -> None:
        if not is_sound:
            raise KaldiExtError(
                f"{self.directory.path}: the codebook's files disagree in size, or are not finite"
            )


def _checked_streams(entry: list[int]) -> Ints:
    streams = np.array(entry, np.int64)
    if streams.ndim != 1 or len(streams) < 2 or streams[0] or (np.diff(streams) <= 0).any():
        raise ValueError("streams")
    return streams


@dataclass(frozen=True)
class _SpeakerWeights(SpeakerModels[TiedModel[C]]):
    """Speakers' weights. Each file has the rows that changed, each led by its pdf."""

    family: TiedFamily[C]
    suffix = "mat"

    def adaptation(self, shared: TiedModel[C], options: AdaptOptions) -> WeightAdaptation:
        return WeightAdaptation(shared)

    def read(self, path: Path, shared: TiedModel[C]) -> TiedModel[C]:
        rows = single(read_matrix(path))
        has_width = rows.shape[1] == 1 + shared.weights.shape[1]
        if not has_width or not np.isin(rows[:, 0], np.arange(shared.num_pdfs)).all():
            raise KaldiExtError(f"{path} does not fit weights.mat")
        weights = shared.weights.copy()
        weights[rows[:, 0].astype(int)] = rows[:, 1:]
        with concerning(path):
            return replace(shared, weights=weights)

    def write(self, path: Path, shared: TiedModel[C], adapted: TiedModel[C]) -> None:
        is_changed = (adapted.weights != shared.weights).any(axis=1)
        is_changed[0] = True  # a matrix without rows would have no width
        rows = np.column_stack([np.flatnonzero(is_changed), adapted.weights[is_changed]])
        write_array_file(path, single(rows))

    def replace_shared(self, directory: Path, adapted: TiedModel[C]) -> None:
        self.family.write_weights(directory, adapted)
