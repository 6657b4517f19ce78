"""A task for each recording, and the name of its transcript."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import count
from math import inf
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from kaldi_ext.corpora.audio.calls import call_levels
from kaldi_ext.corpora.entries import Entry
from kaldi_ext.corpora.loading import check_text_length, seconds_of
from kaldi_ext.corpora.readers.file_names import (
    folded,
    without_audio_suffix,
)
from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.errors import KaldiExtError, OutputError
from kaldi_ext.formats.streams import short_name
from kaldi_ext.steps.transcribe.typed_turns import sides_of_call, without_labels

# The name of a recording may be any key of a table, and need not be one that a file can have.
_FORBIDDEN = (
    r'[\0-\x1f<>:"|?*\\]|^(con|prn|aux|nul|com\d|lpt\d)(?=\.|$)' if os.name == "nt" else "\0"
)


class TranscriptTask(NamedTuple):
    """One recording to transcribe.

    entries: the stretches that are wanted.  seconds: of the whole recording, once `measured`.
    is_call: its channels were found to have a speaker each, and are heard one by one.
    audio_digest: of its files, so that words of a replaced recording are not taken up again.
    original_digest: of the ELAN file or TextGrid, if its transcript is a filled copy of one.
    """

    name: str
    entries: list[Entry]
    target: Path
    seconds: float = 0.0
    is_call: bool = False
    audio_digest: str = ""
    original_digest: str = ""

    @property
    def audio(self) -> Path | None:
        location = self.entries[0].audio.location
        return Path(location) if os.path.isfile(location) else None

    @property
    def wanted_seconds(self) -> float:
        spans = (entry.audio for entry in self.entries)
        return sum(max(min(span.end or inf, self.seconds) - span.start, 0.0) for span in spans)

    def measured(self) -> "TranscriptTask | LeftOut":
        """The task with its length from the header, or for lhotse from its last utterance."""
        spans = [entry.audio for entry in self.entries]
        if spans[0].manifest:
            return self._replace(seconds=max(span.end or seconds_of(span) for span in spans))
        try:
            return self._replace(seconds=seconds_of(spans[0].whole()))
        except OutputError:
            raise
        except KaldiExtError as error:
            return LeftOut(self.name, "unreadable audio", str(error))

    def check_text_length(self) -> LeftOut | None:
        """Refuse a text to align that is far too long for the `measured` recording."""
        text = " ".join(entry.text or "" for entry in self.entries)
        return check_text_length(self.name, text, self.seconds)

    def by_channel(self) -> "TranscriptTask":
        """The task, with a call's channels apart unless it has text, speakers or channels."""
        is_open = all(
            entry.text is None and entry.audio.channel is None and not self.speaker_of(entry)
            for entry in self.entries
        )
        if not (is_open and self.audio and call_levels(self.audio)):
            return self
        sides = [
            entry._replace(audio=entry.audio._replace(channel=channel))
            for entry in self.entries
            for channel in (0, 1)
        ]
        return self._replace(entries=sides, is_call=True)

    def by_label(self) -> "TranscriptTask":
        """The task without speakers' labels in its text. They may tell a call's sides apart."""
        entries = self.entries
        sides = sides_of_call(entries[0]) if len(entries) == 1 else []
        if sides and self.audio and call_levels(self.audio):
            entries = sides
        return self._replace(entries=list(map(without_labels, entries)))

    def speaker_of(self, entry: Entry) -> str:
        """The entry's speaker, or "" if it was made up from a file's or an utterance's name."""
        made_up = entry.name, ".", os.path.dirname(self.name), PurePosixPath(self.name).stem
        return "" if entry.speaker in made_up else entry.speaker


def _inside(name: str) -> str:
    """A relative path that cannot lead out of its folder."""
    parts = [part for part in name.split("/") if part not in ("", ".", "..")] or ["_"]
    return "/".join(short_name(re.sub(_FORBIDDEN, "_", part, flags=re.I)) for part in parts)


def transcript_names(recordings: Sequence[str], suffix: str) -> list[str]:
    """The transcripts' names: `talk.mp3` gets `talk.srt`, or `talk.mp3.srt` beside a `talk.wav`.

    No two are the same, even on a disk that ignores case.
    """
    whole = [_inside(name) for name in recordings]
    stems = list(map(without_audio_suffix, whole))
    uses = Counter(map(folded, stems))
    wishes = [
        stem if uses[folded(stem)] == 1 else name for stem, name in zip(stems, whole, strict=True)
    ]
    wished = {folded(wish + suffix) for wish in wishes}
    taken = {folded(str(folder)) for name in whole for folder in PurePosixPath(name).parents}
    names = []
    for wish in wishes:
        name = wish + suffix
        if folded(name) in taken:
            numbered = (f"{wish}-{number}{suffix}" for number in count(2))
            name = next(x for x in numbered if folded(x) not in taken and folded(x) not in wished)
        taken.add(folded(name))
        names.append(name)
    return names


def plan_tasks(entries: Iterable[Entry], out_dir: Path, suffix: str) -> list[TranscriptTask]:
    by_recording: dict[str, list[Entry]] = {}
    for entry in entries:
        by_recording.setdefault(entry.recording, []).append(entry)
    names = transcript_names(list(by_recording), suffix)
    return [
        TranscriptTask(recording, sorted(own, key=lambda entry: entry.audio.start), out_dir / name)
        for (recording, own), name in zip(by_recording.items(), names, strict=True)
    ]
