"""The audio of a data directory's utterances, by `wav.scp` and `segments`."""

from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Ints
from kaldi_ext.corpora.audio.clips import Clip, decode
from kaldi_ext.corpora.readers.data_dir import parse_segment, read_segment_lines
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.formats.text import read_script
from kaldi_ext.runner.stopping import temporary_folder

_OPEN_RECORDINGS = 8  # for segments that go back and forth between recordings


class Audio(NamedTuple):
    """An utterance's samples and their rate. levels: (samples,), in 16 bits."""

    levels: Ints
    rate: int

    @property
    def seconds(self) -> float:
        return len(self.levels) / self.rate


def _mapped(location: str, channel: int | None) -> tuple[Clip, Ints]:
    """A recording and its samples. Their file is gone at once, and its space when they are."""
    with temporary_folder() as scratch:
        clip = decode(location, Path(scratch, "audio.raw"), channel)
        return clip, np.memmap(clip.path, "<i2", "r")


class UtteranceAudio:
    """The audio of a data directory's utterances, by key."""

    def __init__(self, data: Path) -> None:
        self._script = data / "wav.scp"
        if not self._script.exists():
            raise KaldiExtError(f"{self._script} is missing, and a borrowed network needs audio")
        self._locations = read_script(self._script)
        self._lines = read_segment_lines(data, self._locations)
        self._index = data / "segments" if (data / "segments").exists() else self._script
        self._recording = lru_cache(_OPEN_RECORDINGS)(_mapped)

    def __getitem__(self, key: str) -> Audio:
        if key not in self._lines:
            raise KaldiExtError(f"{self._index}: key {key} is missing")
        segment = parse_segment(self._lines[key], self._locations)
        if segment is None:
            raise KaldiExtError(f"{self._index}: key {key}: has a bad time, or no recording")
        with concerning(f"{self._script}: key {self._lines[key][0]}"):
            recording, levels = self._recording(segment.location, segment.channel)
        part = segment.of(recording)
        return Audio(np.array(levels[part.first : part.end]), recording.rate)
