"""Cues as subtitles: at most two short lines, shown long enough to be read."""

import unicodedata
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from kaldi_ext.corpora.transcript import TimedTranscript
from kaldi_ext.corpora.writers.cues import Cue, break_bonus, break_into_cues

LINE_WIDTH = 42
MAX_SECONDS = 7.0
_MIN_SECONDS = 1.0
_READING_SPEED = 17.0  # characters in a second
_PAUSE_SECONDS = 0.8  # that end a subtitle
_BONUS_WIDTH = 80  # a break after a comma is worth lines that differ by 24 characters
_NO_BREAK_SPACES = ("\u00a0", "\u2007", "\u202f")


class Caption(NamedTuple):
    start: float
    end: float
    speaker: str
    lines: list[str]


def _width(text: str) -> int:
    """A text's width on screen. A CJK character takes two places, and an accent none."""
    if text.isascii():
        return len(text)
    spacing = [letter for letter in text if unicodedata.category(letter) != "Mn"]
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in spacing)


def _breaks(cue: Cue, label: str) -> Iterator[tuple[int, int]]:
    """Where each space at which a line may end begins and ends, in the label and the text."""
    whole = label + cue.text
    start = len(label.rstrip())
    for word in cue.words:
        end = whole.index(word.text, start)
        if start and whole[start:end] not in _NO_BREAK_SPACES:
            yield start, end
        start = end + len(word.text)


def _lines(cue: Cue, label: str) -> list[str]:
    """A cue as one line, or else two of about the same length. A label is not broken."""
    whole = label + cue.text
    spaces = list(_breaks(cue, label))
    if _width(whole) <= LINE_WIDTH or not spaces:
        return [whole]

    def fault(lines: list[str]) -> tuple[int, float]:
        upper, lower = map(_width, lines)
        imbalance = abs(upper - lower) - _BONUS_WIDTH * break_bonus(lines[0])
        return max(upper, lower, LINE_WIDTH), imbalance

    pairs = ([whole[:start], whole[end:]] for start, end in spaces)
    return min(pairs, key=fault)


def captions(transcript: TimedTranscript, labels: Mapping[str, str] | None = None) -> list[Caption]:
    """A transcript's subtitles. labels: what stands before each speaker's text."""

    def label_of(cue: Cue) -> str:
        return (cue.label or labels[cue.speaker]) if labels else ""

    def fits(cue: Cue) -> bool:
        if cue.end - cue.start > MAX_SECONDS or _width(cue.text) > 2 * LINE_WIDTH + 1:
            return False
        label = label_of(cue)
        return all(_width(x) <= LINE_WIDTH or x == label.strip() for x in _lines(cue, label))

    cues = break_into_cues(transcript, _PAUSE_SECONDS, fits)
    limits = [*(cue.start for cue in cues[1:]), transcript.seconds]
    result = []
    for cue, limit in zip(cues, limits, strict=False):
        reading_seconds = min(max(_width(cue.text) / _READING_SPEED, _MIN_SECONDS), MAX_SECONDS)
        end = round(max(cue.end, min(cue.start + reading_seconds, limit)), 3)
        result.append(Caption(cue.start, end, cue.speaker, _lines(cue, label_of(cue))))
    return result


def time_range(caption: Caption, decimal_mark: str) -> str:
    def stamp(seconds: float) -> str:
        whole, milliseconds = divmod(round(1000 * seconds), 1000)
        clock = f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}"
        return f"{clock}{decimal_mark}{milliseconds:03}"

    return f"{stamp(caption.start)} --> {stamp(caption.end)}"
