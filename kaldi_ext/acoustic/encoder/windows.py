"""Overlapping windows, in which a network with attention takes audio of any length."""

from collections.abc import Iterator
from typing import NamedTuple


class Windowing(NamedTuple):
    """The seconds that each window answers for, and those of context on each side of them."""

    seconds: float
    margin: float


class AudioWindow(NamedTuple):
    """One window: the `samples` that the network hears, and which of their frames are `kept`."""

    samples: slice
    kept: slice


def windows_of(length: int, rate: int, stride: int, windowing: Windowing) -> Iterator[AudioWindow]:
    """The windows of `length` samples, for a network that gives a frame every `stride` of them.

    Together their kept frames are as many as the whole audio would give.
    """
    size = round(windowing.seconds * rate / stride)  # in frames
    margin = round(windowing.margin * rate / stride)
    starts = range(0, max(length // stride - margin, 1), size)
    for start in starts:
        first = max(start - margin, 0)
        if start == starts[-1]:
            yield AudioWindow(slice(first * stride, None), slice(start - first, None))
        else:
            samples = slice(first * stride, (start + size + margin) * stride)
            yield AudioWindow(samples, slice(start - first, start - first + size))
