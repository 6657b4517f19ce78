"""Cutting a long recording's words into passages, with no change in the number of errors.

A cut lies between two words that every system got right. The bootstrap then has passages to
draw from, and a listener has short ones to play.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from kaldi_ext.scoring.readings import GAP, Words, word_pairs

LONGEST_UNCUT = 30.0  # seconds
_SHORTEST = 5.0
_LONGEST_WAIT_FOR_PAUSE = 15.0
_PAUSE = 0.2
_SAME_TIME = 0.15


class TimedHypothesis(NamedTuple):
    """One system on one recording. spans: the start and end of each heard word, in seconds."""

    spoken: Words
    heard: Words
    spans: Sequence[tuple[float, float]]


class Cut(NamedTuple):
    """spoken, heard: how many words of each lie before it.  pause: the time between two words."""

    time: float
    spoken: int
    heard: int
    pause: float = 0.0


def _safe_cuts(hearing: TimedHypothesis) -> Iterator[Cut]:
    num_spoken = num_heard = 0
    for (spoken, heard), (next_spoken, next_heard) in pairwise(
        word_pairs(hearing.spoken, hearing.heard)
    ):
        num_spoken += spoken != GAP
        num_heard += heard != GAP
        if spoken == heard and next_spoken == next_heard:
            end = hearing.spans[num_heard - 1][1]
            start = hearing.spans[num_heard][0]
            yield Cut((end + start) / 2, num_spoken, num_heard, start - end)


def _cut_at(cuts: Sequence[Cut], time: float) -> Cut | None:
    index = bisect_left(cuts, time - _SAME_TIME, key=lambda cut: cut.time)
    return cuts[index] if index < len(cuts) and cuts[index].time <= time + _SAME_TIME else None


def shared_cuts(hearings: Sequence[TimedHypothesis], seconds: float) -> list[list[Cut]]:
    """(cuts, systems), from the recording's start to its end. Pauses are preferred."""
    shared = [[Cut(0.0, 0, 0) for _ in hearings]]
    if seconds > LONGEST_UNCUT:
        by_system = [list(_safe_cuts(hearing)) for hearing in hearings]
        for cut in by_system[0]:
            shortest = _SHORTEST if cut.pause >= _PAUSE else _LONGEST_WAIT_FOR_PAUSE
            if cut.time - shared[-1][0].time < shortest:
                continue
            agreeing = [found for cuts in by_system if (found := _cut_at(cuts, cut.time))]
            if len(agreeing) == len(hearings):
                shared.append(agreeing)
    return [*shared, [Cut(seconds, len(spoken), len(heard)) for spoken, heard, _ in hearings]]
