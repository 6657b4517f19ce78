"""A network's arithmetic in PyTorch, which gives its gradients."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.nn import functional

from kaldi_ext.arrays import Floats
from kaldi_ext.nnet3.operations import Operations


class TorchOperations(Operations):
    """A network's arithmetic in PyTorch. Frames take the precision of each matrix they pass."""

    def from_numpy(self, array: Floats) -> Tensor:
        return torch.from_numpy(array)

    def join(self, parts: Sequence[Tensor], axis: int) -> Tensor:
        return torch.cat(list(parts), axis)

    def pad(self, array: Tensor, margin: int) -> Tensor:
        return functional.pad(array, (0, 0, margin, margin))

    def affine(self, parts: Sequence[Tensor], matrix: Tensor, bias: Tensor | None) -> Tensor:
        frames = parts[0] if len(parts) == 1 else self.join(parts, 1)
        return functional.linear(frames.to(matrix.dtype), matrix, bias)

    def add(self, first: Tensor, second: Tensor, scale: float) -> Tensor:
        return first.add(second, alpha=scale)

    def scale_and_shift(self, frames: Tensor, scale: Tensor, shift: Tensor) -> Tensor:
        return torch.addcmul(shift.to(frames.dtype), frames, scale.to(frames.dtype))

    def relu(self, frames: Tensor) -> Tensor:
        return frames.relu()

    def sigmoid(self, frames: Tensor) -> Tensor:
        return frames.sigmoid()

    def tanh(self, frames: Tensor) -> Tensor:
        return frames.tanh()

    def log(self, frames: Tensor) -> Tensor:
        return frames.log()

    def log_softmax(self, frames: Tensor) -> Tensor:
        return frames.log_softmax(dim=1)
