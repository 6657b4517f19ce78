"""Rolling and roll-up captions, which show each line again above the next."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

_BRIEF_SECONDS = 0.05  # nothing is said in so short a cue. YouTube puts one after each line
_GAP_SECONDS = 0.1  # cues that are closer follow each other on the screen
_NEIGHBOURS = 2  # cues on each side that tell whether the captions roll here


class ScreenCue(NamedTuple):
    start: float
    end: float
    lines: list[str]

    @property
    def is_brief(self) -> bool:
        return self.end - self.start <= _BRIEF_SECONDS


class _Repeat(NamedTuple):
    """What a cue repeats of the cue before.

    lines: how many of a cue's first lines were shown before.  grows: the last has got longer.
    """

    lines: int
    grows: bool = False


def _is_shown_again(before: ScreenCue, cue: ScreenCue, height: int) -> bool:
    """Whether a cue that wholly repeats the last lines says nothing new."""
    if cue.is_brief or len(cue.lines) < len(before.lines):
        return True
    may_have_rolled = len(cue.lines) == height and len(set(cue.lines)) == 1
    return not (may_have_rolled or before.is_brief or cue.start - before.end > _GAP_SECONDS)


def _repeat(before: ScreenCue, cue: ScreenCue, height: int) -> _Repeat:
    """What `cue` would repeat if the captions roll. height: the most lines in any cue."""
    is_next = cue.start - before.end <= _GAP_SECONDS
    may_grow = is_next and (cue.is_brief or not before.is_brief)
    for count in range(min(len(before.lines), len(cue.lines)), 0, -1):
        *upper, last = before.lines[-count:]
        if cue.lines[: count - 1] != upper:
            continue
        if cue.lines[count - 1] == last:
            if count < len(cue.lines) or _is_shown_again(before, cue, height):
                return _Repeat(count)
        elif cue.lines[count - 1].startswith(last) and (
            upper or (may_grow and len(before.lines) == 1)
        ):
            return _Repeat(count, grows=True)
    return _Repeat(0)


def _rolls(cues: Sequence[ScreenCue], repeats: Sequence[_Repeat]) -> list[bool]:
    """Whether each cue rolls. A lone repeat among ordinary subtitles is said twice."""
    is_brief_echo = [False]
    is_evidence = [False]
    for (before, cue), repeat in zip(pairwise(cues), repeats[1:], strict=True):
        is_brief_echo.append(repeat.lines > 0 and cue.is_brief and not before.is_brief)
        is_evidence.append(is_brief_echo[-1] or (repeat.lines > 0 and cue.lines != before.lines))
    num_for = sum(is_evidence[n] and not repeat.grows for n, repeat in enumerate(repeats))
    num_against = sum(not repeat.lines for repeat in repeats[1:])
    if num_for > num_against:
        return [True] * len(cues)
    return [
        is_brief_echo[n] or sum(is_evidence[max(n - _NEIGHBOURS, 0) : n + _NEIGHBOURS + 1]) > 1
        for n in range(len(cues))
    ]


def _without_lingering(cues: list[ScreenCue]) -> list[ScreenCue]:
    """The cues without overlaps: YouTube's SRT shows a line until the next but one begins."""
    triples = list(zip(cues, cues[1:], cues[2:], strict=False))
    num_lingering = sum(
        cue.start < second.start < cue.end and abs(cue.end - third.start) <= _BRIEF_SECONDS
        for cue, second, third in triples
    )
    if 2 * num_lingering <= len(triples):
        return cues
    shortened = [
        cue._replace(end=following.start) if cue.start < following.start < cue.end else cue
        for cue, following in pairwise(cues)
    ]
    return [*shortened, cues[-1]]


def unroll(cues: Sequence[ScreenCue], has_word_times: bool) -> list[ScreenCue]:
    """Rolling captions with each line once, when it was new. Ordinary subtitles stay."""
    cues = [cue for cue in cues if cue.lines]
    if not cues:
        return []
    height = max(len(cue.lines) for cue in cues)
    repeats = [_Repeat(0), *(_repeat(before, cue, height) for before, cue in pairwise(cues))]
    may_roll = height > 1 or has_word_times or any(repeat.grows for repeat in repeats)
    rolls = _rolls(cues, repeats) if may_roll else [False] * len(cues)
    spoken = [cues[0]]
    for number, (before, cue) in enumerate(pairwise(cues), 1):
        count, grows = repeats[number] if rolls[number] else _Repeat(0)
        last = spoken[-1]
        if grows:
            lines = [*last.lines[:-1], *cue.lines[count - 1 :]]
            spoken[-1] = ScreenCue(last.start, cue.end, lines)
        elif count < len(cue.lines):
            spoken.append(cue._replace(lines=cue.lines[count:]))
        elif cue.lines == before.lines and not cue.is_brief:
            spoken[-1] = last._replace(end=cue.end)
    return _without_lingering(spoken)
