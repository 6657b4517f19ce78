"""Several sources of speech as one, each of which may mix recordings with and without text."""

import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from kaldi_ext.corpora.audio.calls import call_levels
from kaldi_ext.corpora.entries import AudioSpan, Entry
from kaldi_ext.corpora.loading import read_entries
from kaldi_ext.corpora.readers.form import distinct_names
from kaldi_ext.corpora.speech import Item, SpeechSource
from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.corpora.transcript import channel_speaker

TRANSCRIBED_ELSEWHERE = "speech without text that another source has text for"


def _overlap(one: AudioSpan, other: AudioSpan) -> bool:
    same_channel = one.channel == other.channel or None in (one.channel, other.channel)
    end = min(one.end or math.inf, other.end or math.inf)
    return same_channel and max(one.start, other.start) < end


def _named_after(source: Path, entry: Entry | LeftOut, originals: set[str]) -> Entry | LeftOut:
    """An entry with its source's name in front.

    originals: the ids that augmented copies refer to, which a new name must not hide.
    """
    if isinstance(entry, Entry) and not entry.original and entry.name in originals:
        entry = entry._replace(original=entry.name)
    if isinstance(entry, Entry) and entry.speaker == ".":
        entry = entry._replace(speaker=source.name)
    return entry._replace(name=f"{source.name}/{entry.name}")


def _by_channel(entry: Entry | LeftOut) -> list[Entry | LeftOut]:
    """The turns of each side of a whole call that has no text. Any other entry stays as it is.

    The other side's turns are cut out, since a teacher would label what leaks from them.
    """
    if isinstance(entry, LeftOut) or not entry.is_untranscribed:
        return [entry]
    location = entry.audio.location
    is_mixed_file = entry.audio == AudioSpan(location) and os.path.isfile(location)
    levels = call_levels(Path(location)) if is_mixed_file else None
    if levels is None:
        return [entry]
    return [
        entry._replace(
            name=f"{entry.name} {channel_speaker(channel)} at {start:.2f} s",
            speaker=f"{os.path.splitext(entry.name)[0]} {channel_speaker(channel)}",
            audio=AudioSpan(location, channel, start, end),
        )
        for channel in (0, 1)
        for start, end in levels.turns(channel)
    ]


class JointSource:
    """Several sources, read as one `SpeechSource`. Later ones' entries are named after them."""

    def __init__(self, sources: Sequence[SpeechSource]) -> None:
        self.sources = sources
        self.name = ", ".join(str(source.path) for source in sources)
        self.reads_text = sources[0].reads_text

    def entries(self) -> list[Entry | LeftOut]:
        """All sources' entries. One without text gives way to another source's text for it."""
        first, *others = self.sources
        if not others:
            return first.entries()
        numbered = [(0, entry) for entry in first.entries()]
        listed = (entry for source in self.sources for entry in source.entries())
        originals = {entry.original for entry in listed if isinstance(entry, Entry)}
        for number, source in enumerate(others, 1):
            named = (_named_after(source.path, entry, originals) for entry in source.entries())
            numbered += [(number, entry) for entry in named]
        transcribed: dict[str, list[tuple[int, AudioSpan]]] = {}
        for number, entry in numbered:
            if isinstance(entry, Entry) and not entry.is_untranscribed:
                file = os.path.realpath(entry.audio.location)
                transcribed.setdefault(file, []).append((number, entry.audio))

        def unless_transcribed(number: int, entry: Entry | LeftOut) -> Entry | LeftOut:
            if isinstance(entry, Entry) and entry.is_untranscribed and entry.audio.location:
                spans = transcribed.get(os.path.realpath(entry.audio.location), [])
                if any(other != number and _overlap(entry.audio, span) for other, span in spans):
                    return LeftOut(entry.name, TRANSCRIBED_ELSEWHERE)
            return entry

        return distinct_names(unless_transcribed(*pair) for pair in numbered)

    def files(self) -> list[Path]:
        return [file for source in self.sources for file in source.files()]

    def read(self, scratch: Path) -> Iterator[Item]:
        """All sources' recordings. A call without text gives the turns of each side."""
        sides = (side for entry in self.entries() for side in _by_channel(entry))
        return read_entries(sides, scratch)
