"""An encoder's upper blocks under a linear classifier of frames, which serves only to tune them."""

import torch
from torch import Tensor
from torch.nn import functional

from kaldi_ext.methods.encoder_tuning.tied_rows import TiedRows
from kaldi_ext.types.output_layer import OutputTying

_RANK = 128
_LEAST_STDDEV = 1e-3


class FrameClassifier(torch.nn.Module):
    """Softly tied scores of pdfs, of low rank. It is linear, so LDA can find what it finds.

    sample: (frames, dim), on which its input is standardised.
    """

    mean: Tensor
    stddev: Tensor

    def __init__(self, sample: Tensor, tying: OutputTying) -> None:
        super().__init__()
        dim = sample.shape[1]
        self.register_buffer("mean", sample.mean(dim=0))
        self.register_buffer("stddev", sample.std(dim=0, correction=0).clamp(min=_LEAST_STDDEV))
        self.projection = torch.nn.Parameter(torch.randn(dim, _RANK) / dim**0.5)
        self.output = TiedRows(tying, len(tying.groups[0]), _RANK + 1)

    def forward(self, rows: Tensor) -> Tensor:
        """From (utterances, frames, dim) rows to (utterances, frames, pdfs) scores."""
        hidden = (rows - self.mean) / self.stddev @ self.projection
        matrix, bias = self.output().split(_RANK, dim=1)
        return functional.linear(hidden, matrix, bias[:, 0])
