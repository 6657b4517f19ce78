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
    """A reference and a hypothesis. spans: each recognised word's start and end, in seconds."""

    spoken: Words
    heard: Words
    spans: Sequence[tuple[float, float]]


class Cut(NamedTuple):
    """A place between two words at which a recording can be divided.

    spoken, heard: how many words of each lie before it.  pause: the time between two words.
    """

    time: float
    spoken: int
    heard: int
    pause: float = 0.0


def _safe_cuts(hypothesis: TimedHypothesis) -> Iterator[Cut]:
    num_spoken = num_heard = 0
    for (spoken, heard), (next_spoken, next_heard) in pairwise(
        word_pairs(hypothesis.spoken, hypothesis.heard)
    ):
        num_spoken += spoken != GAP
        num_heard += heard != GAP
        if spoken == heard and next_spoken == next_heard:
            end = hypothesis.spans[num_heard - 1][1]
            start = hypothesis.spans[num_heard][0]
            yield Cut((end + start) / 2, num_spoken, num_heard, start - end)


def _cut_at(cuts: Sequence[Cut], time: float) -> Cut | None:
    index = bisect_left(cuts, time - _SAME_TIME, key=lambda cut: cut.time)
    return cuts[index] if index < len(cuts) and cuts[index].time <= time + _SAME_TIME else None


def shared_cuts(hypotheses: Sequence[TimedHypothesis], seconds: float) -> list[list[Cut]]:
    """The (cuts, systems) cuts that all share, from the start to the end. Pauses are preferred."""
    shared = [[Cut(0.0, 0, 0) for _ in hypotheses]]
    if seconds > LONGEST_UNCUT:
        by_system = [list(_safe_cuts(hypothesis)) for hypothesis in hypotheses]
        for cut in by_system[0]:
            shortest = _SHORTEST if cut.pause >= _PAUSE else _LONGEST_WAIT_FOR_PAUSE
            if cut.time - shared[-1][0].time < shortest:
                continue
            agreeing = [found for cuts in by_system if (found := _cut_at(cuts, cut.time))]
            if len(agreeing) == len(hypotheses):
                shared.append(agreeing)
    return [*shared, [Cut(seconds, len(spoken), len(heard)) for spoken, heard, _ in hypotheses]]
