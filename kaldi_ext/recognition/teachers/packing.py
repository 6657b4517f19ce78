"""Packing short stretches into Whisper's windows, which cost the same however full they are."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.transcript import TimedWord

WINDOW_SECONDS = 30
_GAP_SECONDS = 0.4


class Packing(NamedTuple):
    """The windows lie one after another. starts, ends: (stretches,), in seconds of all of them."""

    starts: Floats
    ends: Floats

    @classmethod
    def of(cls, lengths: Sequence[float]) -> "Packing":
        """Each goes into the first window with room for it, so the order is mostly kept."""
        filled: list[float] = []
        starts = []
        for seconds in lengths:
            roomy = (n for n, used in enumerate(filled) if used + seconds < WINDOW_SECONDS)
            window = next(roomy, len(filled))
            if window == len(filled):
                filled.append(0.0)
            starts.append(window * WINDOW_SECONDS + filled[window])
            filled[window] += seconds + _GAP_SECONDS
        return cls(np.array(starts), np.add(starts, lengths))

    def windows(self) -> list[tuple[float, float]]:
        """The start of each, and the end of its last stretch."""
        numbers = self.starts // WINDOW_SECONDS
        return [
            (float(number * WINDOW_SECONDS), float(self.ends[numbers == number].max()))
            for number in np.unique(numbers)
        ]

    def joined(self, stretches: Sequence[Floats], rate: int) -> Floats:
        samples = np.zeros(len(self.windows()) * WINDOW_SECONDS * rate, np.float32)
        for start, own in zip(self.starts, stretches, strict=True):
            first = int(start * rate)
            samples[first : first + len(own)] = own
        return samples

    def dealt_out(self, words: Iterable[TimedWord]) -> list[list[TimedWord]]:
        """Each word goes to the stretch that it overlaps most."""
        shares: list[list[TimedWord]] = [[] for _ in self.starts]
        for word in words:
            overlaps = np.minimum(self.ends, word.end) - np.maximum(self.starts, word.start)
            shares[overlaps.argmax()].append(word)
        return shares
