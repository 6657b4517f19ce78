"""The loader of encoder models, which read audio and need no features of Kaldi's."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from kaldi_ext.acoustic.base import Family
from kaldi_ext.acoustic.model import LM_WEIGHT, AcousticModel, Scorer
from kaldi_ext.arrays import Floats
from kaldi_ext.directories.kaldi.encoder_dir import (
    CTC_TOP,
    ENCODER,
    ROWS_FILE,
    TOP_FILE,
    EncoderSettings,
)
from kaldi_ext.errors import KaldiExtError, concerning, needing_nnet
from kaldi_ext.features.source import UtteranceInputs
from kaldi_ext.formats.values import read_matrix, single
from kaldi_ext.options.kaldi import FrontEndOptions, IvectorOptions
from kaldi_ext.types.output_layer import MixtureLayer, OutputLayer

if TYPE_CHECKING:  # it needs the extra nnet
    from kaldi_ext.acoustic.encoder.model import EncoderFrontEnd


class _AudioInputs:
    """The rows that a front end gives for the audio of a data directory."""

    def __init__(self, front_end: "EncoderFrontEnd", data: Path) -> None:
        from kaldi_ext.corpora.segments import UtteranceAudio

        self._front_end = front_end
        self._audio = UtteranceAudio(data)

    def get(self, key: str) -> Floats | None:
        from kaldi_ext.corpora.audio.clips import at_rate

        levels, rate = self._audio[key]
        return self._front_end.compute(at_rate(levels, rate, self._front_end.rate))


class EncoderFamily(Family[Any]):
    name = ENCODER
    files = (TOP_FILE, ROWS_FILE)

    @property
    def takes_fmllr(self) -> bool:
        return False

    @property
    def runs_network(self) -> bool:
        return True

    @property
    def runs_chain_network(self) -> bool:
        return False

    @property
    def reports_headroom(self) -> bool:
        return False

    @cached_property
    def _settings(self) -> EncoderSettings:
        return EncoderSettings.read(self.directory)

    def read(self) -> Scorer[Any]:
        path = self.directory.path / ROWS_FILE
        rows = single(read_matrix(path))
        if len(rows) != self.directory.transitions.num_pdfs or not np.isfinite(rows).all():
            raise KaldiExtError(f"{path} must have a row of finite numbers for each pdf")
        is_ctc = self._settings.top == CTC_TOP
        if is_ctc and (rows[:, :-1] < 0).any():
            raise KaldiExtError(f"{path} has weights of posteriors that are below zero")
        emissions = (MixtureLayer if is_ctc else OutputLayer).of_rows(
            rows, LM_WEIGHT * self._settings.acoustic_scale
        )
        return Scorer(emissions, input_step=self.directory.subsampling)

    def front_end(self, device: str = "cpu") -> "EncoderFrontEnd":
        with needing_nnet(f"the network in {self.directory.path}"):
            from kaldi_ext.acoustic.encoder.stored import read_front_end
        return read_front_end(self.directory, device)

    def load_for_audio(self, options: FrontEndOptions, device: str = "cpu") -> AcousticModel[Any]:
        model = replace(self.load(), front_end=self.front_end(device))
        with concerning(self.directory.path):
            try:
                model.scores(np.zeros(model.rate // 4, np.float32))
            except ValueError as error:
                raise KaldiExtError(f"{ROWS_FILE} is of another model than {TOP_FILE}") from error
        return model

    def features(
        self, data: Path, transform_dir: Path | None, job: int, ivectors: IvectorOptions
    ) -> UtteranceInputs:
        return _AudioInputs(self.front_end(), data)

    def check_features(self, data: Path, ivectors: IvectorOptions) -> None:
        self.features(data, None, 1, ivectors)
