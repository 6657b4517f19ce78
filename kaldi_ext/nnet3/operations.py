"""The arithmetic that a network needs. Training does it in PyTorch, and rescoring in numpy.

Importing PyTorch takes as long as rescoring a quarter of an hour of speech, and its products are
slower on some processors.
"""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from scipy import special

from kaldi_ext.arrays import Floats, compiled

Array = Any  # numpy's or PyTorch's, with the methods that the two share


class Operations(Protocol):
    """The arithmetic of a network. `frames` is (frames, dim), and no argument is changed."""

    def from_numpy(self, array: Floats) -> Array: ...

    def join(self, parts: Sequence[Array], axis: int) -> Array: ...

    def pad(self, array: Array, margin: int) -> Array:
        """Pad the middle one of three axes with zeros at both ends."""

    def affine(self, parts: Sequence[Array], matrix: Array, bias: Array | None) -> Array:
        """An affine map of the parts side by side, each (frames, dim)."""

    def add(self, first: Array, second: Array, scale: float) -> Array:
        """The sum `first + scale * second`."""

    def scale_and_shift(self, frames: Array, scale: Array, shift: Array) -> Array: ...

    def relu(self, frames: Array) -> Array: ...

    def sigmoid(self, frames: Array) -> Array: ...

    def tanh(self, frames: Array) -> Array: ...

    def log(self, frames: Array) -> Array: ...

    def log_softmax(self, frames: Array) -> Array: ...


class NumpyOperations(Operations):
    def from_numpy(self, array: Floats) -> Floats:
        return array

    def join(self, parts: Sequence[Floats], axis: int) -> Floats:
        return np.concatenate(parts, axis)

    def pad(self, array: Floats, margin: int) -> Floats:
        return np.pad(array, [(0, 0), (margin, margin), (0, 0)])

    def affine(self, parts: Sequence[Floats], matrix: Floats, bias: Floats | None) -> Floats:
        """An affine map. Narrow parts are quicker to join, and wide ones to multiply one by one."""
        _check_widths(sum(part.shape[1] for part in parts), matrix.shape[1])
        if len(parts) > 1 and parts[0].shape[1] < len(matrix):
            parts = [np.hstack(parts)]
        width = parts[0].shape[1]
        total = parts[0] @ matrix[:, :width].T
        for number, part in enumerate(parts[1:], 1):
            total += part @ matrix[:, number * width : (number + 1) * width].T
        if bias is not None:
            total += bias
        return total

    def add(self, first: Floats, second: Floats, scale: float) -> Floats:
        _check_widths(first.shape[-1], second.shape[-1])
        return _add(first.ravel(), second.ravel(), first.dtype.type(scale)).reshape(first.shape)

    def scale_and_shift(self, frames: Floats, scale: Floats, shift: Floats) -> Floats:
        _check_widths(frames.shape[1], len(scale), len(shift))
        return _scale_and_shift(np.ascontiguousarray(frames), scale, shift)

    def relu(self, frames: Floats) -> Floats:
        return _relu(frames.ravel()).reshape(frames.shape)

    def sigmoid(self, frames: Floats) -> Floats:
        return special.expit(frames)

    def tanh(self, frames: Floats) -> Floats:
        return np.tanh(frames)

    def log(self, frames: Floats) -> Floats:
        return np.log(frames)

    def log_softmax(self, frames: Floats) -> Floats:
        return special.log_softmax(frames, axis=1)


def _check_widths(*widths: int) -> None:
    """Refuse widths that disagree, which neither slices nor compiled loops would notice."""
    if len(set(widths)) > 1:
        raise ValueError(f"the dimensions {' and '.join(map(str, widths))} differ")


@compiled
def _add(first: Floats, second: Floats, scale: float) -> Floats:
    result = np.empty_like(first)
    for i in range(len(first)):
        result[i] = first[i] + scale * second[i]
    return result


@compiled
def _scale_and_shift(frames: Floats, scale: Floats, shift: Floats) -> Floats:
    result = np.empty_like(frames)
    for t in range(len(frames)):
        for d in range(len(scale)):
            result[t, d] = frames[t, d] * scale[d] + shift[d]
    return result


@compiled
def _relu(values: Floats) -> Floats:
    result = np.empty_like(values)
    for i in range(len(values)):
        result[i] = np.float32(0) if values[i] < 0 else values[i]
    return result
