"""Packing short stretches into Whisper's windows, which cost the same however full they are."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.transcript import TimedWord

WINDOW_SECONDS = 30
_GAP_SECONDS = 0.4


class Window(NamedTuple):
    """One input of Whisper, which holds several stretches of speech.

    members: the numbers of its stretches.  starts, ends: (members,), in seconds of `samples`.
    """

    members: list[int]
    starts: Floats
    ends: Floats
    samples: Floats

    @classmethod
    def of(cls, members: list[int], stretches: Sequence[Floats], rate: int) -> "Window":
        gap = round(_GAP_SECONDS * rate)
        lengths = np.array([len(stretches[n]) for n in members])
        ends = np.cumsum(lengths + gap) - gap
        samples = np.concatenate([np.pad(stretches[n], (gap, 0)) for n in members])[gap:]
        return cls(members, (ends - lengths) / rate, ends / rate, samples)

    def dealt_out(self, words: Iterable[TimedWord]) -> list[list[TimedWord]]:
        """The words of each stretch, with their times in it. A word goes where it overlaps most."""
        shares: list[list[TimedWord]] = [[] for _ in self.members]
        for word in words:
            overlaps = np.minimum(self.ends, word.end) - np.maximum(self.starts, word.start)
            owner = overlaps.argmax()
            shares[owner].append(word.delayed(-float(self.starts[owner])))
        return shares


def packed(stretches: Sequence[Floats], rate: int) -> list[Window]:
    """Windows of the stretches. Each goes into the first with room, so the order is mostly kept."""
    filled: list[float] = []
    members: list[list[int]] = []
    for number, samples in enumerate(stretches):
        seconds = len(samples) / rate
        roomy = (n for n, used in enumerate(filled) if used + seconds < WINDOW_SECONDS)
        window = next(roomy, len(filled))
        if window == len(filled):
            filled.append(0.0)
            members.append([])
        members[window].append(number)
        filled[window] += seconds + _GAP_SECONDS
    return [Window.of(own, stretches, rate) for own in members]
