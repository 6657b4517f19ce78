"""The top of an encoder model: all that is trained between a frozen layer and the output layer."""

from typing import ClassVar

import torch
from torch import Tensor
from torch.nn import functional

from kaldi_ext.acoustic.encoder.blocks import TransformerBlocks

HEAD_DIM = 256
_CONVOLUTIONS = 2
_DROPOUT = 0.2
_MASKED_SHARE = 0.1  # of the encoder's frames
_MASK_FRAMES = 5
_LEAST_STDDEV = 1e-3


def in_groups(rows: Tensor, stride: int) -> Tensor:
    """(utterances, frames, dim) rows as (utterances, groups, stride, dim). The last may repeat."""
    spare = -rows.shape[1] % stride
    rows = torch.cat([rows, rows[:, -1:].expand(-1, spare, -1)], dim=1)
    return rows.unflatten(1, (-1, stride))


def with_delays(rows: Tensor, noise: torch.Generator | None) -> Tensor:
    """The rows, with half of the utterances one frame later, so that other frames get merged."""
    if noise is None:
        return rows
    is_delayed = torch.rand((len(rows), 1, 1), generator=noise, device=rows.device) < 0.5
    return torch.where(is_delayed, torch.cat([rows[:, :1], rows[:, :-1]], dim=1), rows)


def with_time_masks(rows: Tensor, noise: torch.Generator | None) -> Tensor:
    """The rows with short spans replaced by their utterance's mean, as in SpecAugment."""
    if noise is None:
        return rows
    draws = torch.rand(rows.shape[:2], generator=noise, device=rows.device)
    starts = functional.pad((draws < _MASKED_SHARE / _MASK_FRAMES).float(), (_MASK_FRAMES - 1, 0))
    is_masked = functional.max_pool1d(starts, _MASK_FRAMES, stride=1).bool()
    return torch.where(is_masked[..., None], rows.mean(dim=1, keepdim=True), rows)


def with_dropout(rows: Tensor, noise: torch.Generator | None, share: float = _DROPOUT) -> Tensor:
    """Dropout from a generator of the caller's, so that threads cannot change its draws."""
    if noise is None:
        return rows
    is_kept = torch.rand(rows.shape, generator=noise, device=rows.device) >= share
    return rows * (is_kept / (1 - share))


class EncoderTop(torch.nn.Module):
    """The interface of a top. blocks: the encoder's own above the frozen layer, which may be none.

    stride: the encoder's frames for each frame of the HMMs.  dim: that of the encoder's layers.
    """

    name: ClassVar[str]  # in a model's record

    def __init__(self, blocks: TransformerBlocks, stride: int, dim: int) -> None:
        super().__init__()
        self.blocks = blocks
        self.stride = stride

    def forward(self, rows: Tensor, noise: torch.Generator | None = None) -> Tensor:
        """From (utterances, frames, dim) to the rows that are scored. `noise` is for training."""
        raise NotImplementedError

    def head_state(self) -> dict[str, Tensor]:
        """The weights that are not the encoder's."""
        return {k: v for k, v in self.state_dict().items() if not k.startswith("blocks.")}


class PoolingTop(EncoderTop):
    """A top with nothing to learn: the mean of each group of normalised frames."""

    def forward(self, rows: Tensor, noise: torch.Generator | None = None) -> Tensor:
        return in_groups(functional.layer_norm(rows, rows.shape[-1:]), self.stride).mean(dim=2)


class ConvolutionalTop(EncoderTop):
    """The upper blocks, and a head of a few residual convolutions.

    Frames are merged before the blocks, so that tuning those costs half as much. The merge starts
    as a mean, and learns to keep the frames' differences. Without blocks, the head merges them.
    """

    name = "convolutional"
    mean: Tensor
    stddev: Tensor

    def __init__(self, blocks: TransformerBlocks, stride: int, dim: int) -> None:
        super().__init__(blocks, stride, dim)
        self._head_stride = 1 if len(blocks) else stride
        num_differences = stride - self._head_stride
        self.merge = torch.nn.Parameter(torch.zeros(num_differences * dim, dim))
        self.register_buffer("mean", torch.zeros(dim))
        self.register_buffer("stddev", torch.ones(dim))
        self.projection = torch.nn.Linear(self._head_stride * dim, HEAD_DIM)
        self.convolutions = torch.nn.ModuleList(
            torch.nn.Linear(3 * HEAD_DIM, HEAD_DIM) for _ in range(_CONVOLUTIONS)
        )

    @torch.no_grad()
    def standardise_on(self, sample: list[Tensor]) -> None:
        """Give each dimension of the head's input a variance of 1 on these (frames, dim) rows."""
        frames = torch.cat([self._normalised(rows[None])[0] for rows in sample])
        self.mean.copy_(frames.mean(dim=0))
        self.stddev.copy_(frames.std(dim=0, correction=0).clamp(min=_LEAST_STDDEV))

    def _normalised(self, rows: Tensor) -> Tensor:
        """The output of the blocks, with each frame brought to a mean of 0 and a variance of 1."""
        if len(self.blocks):
            groups = in_groups(rows, self.stride)
            differences = (groups[:, :, 1:] - groups[:, :, :1]).flatten(2)
            rows = self.blocks(groups.mean(dim=2) + differences @ self.merge)
        return functional.layer_norm(rows, rows.shape[-1:])

    def forward(self, rows: Tensor, noise: torch.Generator | None = None) -> Tensor:
        rows = self._normalised(with_time_masks(with_delays(rows, noise), noise))
        rows = in_groups((rows - self.mean) / self.stddev, self._head_stride).flatten(2)
        rows = self.projection(with_dropout(rows, noise))
        for convolution in self.convolutions:
            padded = functional.pad(functional.layer_norm(rows, (HEAD_DIM,)), (0, 0, 1, 1))
            spliced = torch.cat([padded[:, :-2], padded[:, 1:-1], padded[:, 2:]], dim=2)
            rows = rows + with_dropout(functional.gelu(convolution(spliced)), noise)
        return with_dropout(functional.layer_norm(rows, (HEAD_DIM,)), noise)
