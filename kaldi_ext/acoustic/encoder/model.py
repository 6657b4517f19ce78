"""An encoder model: a pretrained encoder and a top of our own, as an acoustic model."""

from collections.abc import Callable
from dataclasses import dataclass, field
from hashlib import sha256
from typing import Any

import numpy as np
import torch

from kaldi_ext.acoustic.encoder.hub import HubEncoder, torch_threads
from kaldi_ext.acoustic.encoder.store import run_encoder
from kaldi_ext.acoustic.encoder.top import EncoderTop
from kaldi_ext.acoustic.encoder.windows import Windowing, windows_of
from kaldi_ext.acoustic.model import AcousticModel, Scorer
from kaldi_ext.arrays import Floats
from kaldi_ext.types.emissions import Emissions
from kaldi_ext.types.transitions import TransitionModel

_KALDI_FRAME_SECONDS = 0.01  # from which Kaldi's scripts reckon frame_subsampling_factor


@dataclass(frozen=True, eq=False)
class EncoderFrontEnd:
    """The front end of an encoder model: audio to the rows that its emissions score.

    layer: the encoder's hidden layer that `top` reads.
    windowing: for longer audio than the top has learnt from.
    cached_rows: gives that layer of some samples from a cache, while a model is being trained.
    """

    encoder: HubEncoder
    layer: str
    top: EncoderTop
    windowing: Windowing
    cached_rows: Callable[[Floats, list[str]], list[Floats]] | None = None

    @property
    def rate(self) -> int:
        return self.encoder.rate

    @property
    def row_seconds(self) -> float:
        """The time between two of its rows, which is the frame shift of the HMMs."""
        return self.top.stride * self.encoder.timing.step

    @property
    def subsampling(self) -> int:
        """The frame_subsampling_factor that gives Kaldi's scripts that frame shift."""
        return max(round(self.row_seconds / _KALDI_FRAME_SECONDS), 1)

    @property
    def frame_seconds(self) -> float:
        return self.row_seconds / self.subsampling

    def compute(self, samples: Floats) -> Floats | None:
        stride = self.top.stride * self.encoder.stride
        if len(samples) < stride:
            return None
        windows = windows_of(len(samples), self.rate, stride, self.windowing)
        return np.concatenate([self._rows(samples[x.samples])[x.kept] for x in windows])

    def _rows(self, samples: Floats) -> Floats:
        if self.cached_rows:
            (frozen,) = self.cached_rows(samples, [self.layer])
        else:
            (frozen,) = run_encoder(self.encoder, samples, self.rate, [self.layer])
        with torch_threads(1), torch.no_grad(), self.encoder.precision():
            rows = self.top(torch.from_numpy(frozen).to(self.encoder.device)[None])
        return rows[0].float().cpu().numpy()


@dataclass(frozen=True, eq=False)
class RememberingFrontEnd(EncoderFrontEnd):
    """A front end that runs once for the same audio, however many graphs and scales are tried."""

    _results: dict[bytes, Floats | None] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, front_end: EncoderFrontEnd) -> "RememberingFrontEnd":
        return cls(**vars(front_end))

    def compute(self, samples: Floats) -> Floats | None:
        key = sha256(samples.tobytes()).digest()
        if key not in self._results:
            self._results[key] = super().compute(samples)
        return self._results[key]


@dataclass(frozen=True, eq=False, kw_only=True)
class EncoderModel(AcousticModel[Any]):
    """An acoustic model whose front end is an encoder with its top. It reads audio alone."""

    front_end: EncoderFrontEnd

    @classmethod
    def of(
        cls, front_end: EncoderFrontEnd, emissions: Emissions, transitions: TransitionModel
    ) -> "EncoderModel":
        """Build the model in memory."""
        return cls(
            front_end=front_end,
            scorer=Scorer(emissions, input_step=front_end.subsampling),
            transitions=transitions,
            subsampling=front_end.subsampling,
        )
