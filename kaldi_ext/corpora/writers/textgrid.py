"""Praat's TextGrid, in its long form."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from kaldi_ext.corpora.readers.trigraphs import praat_string
from kaldi_ext.corpora.transcript import TimedTranscript, TimedWord
from kaldi_ext.corpora.writers.cues import Cue
from kaldi_ext.corpora.writers.tiers import speaker_tiers

_SHORTEST_SECONDS = 0.001  # Praat refuses a grid of no length


def _intervals(items: Sequence[Cue | TimedWord], seconds: float) -> Iterator[TimedWord]:
    """A tier's intervals. They cover the whole time, so each pause is an empty one."""
    reached = 0.0
    for item in items:
        if reached < item.start:
            yield TimedWord("", reached, item.start)
        yield TimedWord(item.text, item.start, item.end)
        reached = item.end
    if reached < seconds:
        yield TimedWord("", reached, seconds)


def _tier(name: str, items: Sequence[Cue | TimedWord], seconds: float) -> Iterator[str]:
    intervals = list(_intervals(items, seconds))
    yield 'class = "IntervalTier"'
    yield f"name = {praat_string(name)}"
    yield "xmin = 0"
    yield f"xmax = {seconds}"
    yield f"intervals: size = {len(intervals)}"
    for number, interval in enumerate(intervals, 1):
        yield f"intervals [{number}]:"
        yield f"    xmin = {interval.start}"
        yield f"    xmax = {interval.end}"
        yield f"    text = {praat_string(interval.text)}"


def compose(transcript: TimedTranscript, folder: Path) -> str:
    tiers: dict[str, Sequence[Cue | TimedWord]] = {}
    for tier in speaker_tiers(transcript):
        tiers[tier.name] = tier.cues
        tiers[tier.words_name] = tier.words
        if tier.phones_name:
            tiers[tier.phones_name] = tier.phones
    ends = [items[-1].end for items in tiers.values() if items]
    seconds = max(round(transcript.seconds, 3), _SHORTEST_SECONDS, *ends)
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', ""]
    lines += [
        "xmin = 0",
        f"xmax = {seconds}",
        "tiers? <exists>",
        f"size = {len(tiers)}",
        "item []:",
    ]
    for number, (name, items) in enumerate(tiers.items(), 1):
        lines.append(f"    item [{number}]:")
        lines += [f"        {line}" for line in _tier(name, items, seconds)]
    return "\n".join(lines) + "\n"
