"""Words with their times: what recognition gives, and what the writers take."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple


class TimedWord(NamedTuple):
    """A word and its time.

    start, end: in seconds.  confidence: from 0 to 1, or None if the word was given.
    A typed word ends with the space that was typed after it, unless that is one plain space.
    """

    text: str
    start: float
    end: float
    confidence: float | None = None

    def delayed(self, seconds: float) -> "TimedWord":
        """A copy that is `seconds` later, to the millisecond, which every format can hold."""
        start = round(self.start + seconds, 3)
        return self._replace(start=start, end=round(self.end + seconds, 3))


class TimedSpeech(NamedTuple):
    """Timed words, and their phones if an aligner has named them. A phone's text is its name."""

    words: list[TimedWord]
    phones: list[TimedWord]

    def delayed(self, seconds: float) -> "TimedSpeech":
        return TimedSpeech(*([item.delayed(seconds) for item in items] for items in self))


class Turn(NamedTuple):
    """Words of one speaker, in order. The speaker is empty if nobody has named one.

    channel: that of the recording, from 0, or None if the words come from all of them.
    tier: the number of the tier that it was typed in.
    label: what was typed before its words to name the speaker, such as `Anna: `.
    phones: in order of time. Those that lie within its words are its own.
    """

    speaker: str
    words: list[TimedWord]
    channel: int | None = None
    tier: int = 0
    label: str = ""
    phones: Sequence[TimedWord] = ()


def channel_speaker(channel: int) -> str:
    """The name of a side of a call, where nobody has named its speaker."""
    return f"channel {channel + 1}"


def is_channel_speaker(speaker: str) -> bool:
    return bool(re.fullmatch(r"channel \d+", speaker, re.IGNORECASE))


class TimedTranscript(NamedTuple):
    """All that was said in a recording. audio: its file, if it has one."""

    name: str
    audio: Path | None
    seconds: float
    turns: list[Turn]


def relative_place(audio: Path, folder: Path) -> str | None:
    """The audio's path from `folder`, so both can move together. None across Windows' drives."""
    try:
        return Path(
            os.path.relpath(audio.parent.resolve() / audio.name, folder.resolve())
        ).as_posix()
    except ValueError:
        return None
