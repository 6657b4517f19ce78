"""What each transcript in a folder was made from, so that a later run can tell a stale one."""

import hashlib
import json
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from enum import Enum, auto
from functools import cache
from itertools import count
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.entries import AudioSpan
from kaldi_ext.runner.disk import move_unless_taken
from kaldi_ext.steps.transcribe.tasks import TranscriptTask

LEDGER = ".kaldi-ext.transcripts"
_DIGITS = 24
_JSON_STRING = re.compile(r'"(?:[^"\\]|\\.)*"')
_LONGEST_PATH = 4096


class Status(Enum):
    """How the file at a task's target stands to the task."""

    MISSING = auto()
    CURRENT = auto()
    STALE = auto()  # it is as we wrote it, and its recording or text has changed
    CORRECTED_AND_STALE = auto()
    OTHER_MODEL = auto()
    OLDER_THAN_RECORDING = auto()  # nothing more is known of it


class _Line(NamedTuple):
    """One transcript's entry in the ledger: its name within the folder, and digests.

    stamps: of the sizes and dates of the audio files, so that unchanged ones need not be read.
    segments: of the stretches that were wanted, with any text to align.
    """

    name: str
    content: str
    stamps: str
    audio: str
    segments: str
    model: str


def _digest(facts: object) -> str:
    return hashlib.sha256(ascii(facts).encode()).hexdigest()[:_DIGITS]


def _file_digest(path: Path) -> str:
    """A hash of the file, or "" if it cannot be read, which its reader will report."""
    with suppress(OSError), open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()[:_DIGITS]
    return ""


def _files_of(span: AudioSpan) -> list[Path]:
    """The recording, or the files that its pipe, its place in an archive or its manifest names."""
    names = [span.location]
    if span.manifest:
        strings = map(json.loads, _JSON_STRING.findall(span.manifest))
        names = [text for text in strings if len(text) < _LONGEST_PATH]
    files = []
    for name in names:
        words = [name] if os.path.isfile(name) else re.findall(r"[^\s|<'\"]+", name)
        files += [Path(re.sub(r":\d+$", "", word)) for word in words]
    return [file for file in files if os.path.isfile(file)]


def _audio_files(task: TranscriptTask) -> list[Path]:
    spans = dict.fromkeys(entry.audio.whole() for entry in task.entries)
    return list(dict.fromkeys(file for span in spans for file in _files_of(span)))


def _stamps(files: Iterable[Path]) -> str:
    statuses = map(os.stat, files)
    return _digest([(x.st_size, x.st_mtime_ns, x.st_ctime_ns, x.st_ino) for x in statuses])


def _segments_digest(task: TranscriptTask) -> str:
    source = task.original_digest if task.audio else task.entries[0].audio.location
    stretches = [
        (
            entry.audio.channel,
            entry.audio.start,
            entry.audio.end,
            task.speaker_of(entry),
            entry.text,
        )
        for entry in task.entries
    ]
    return _digest((source, stretches))


class Ledger:
    """A hidden file in `folder`, with a line of JSON for each transcript that was written."""

    def __init__(self, folder: Path, model_digest: str) -> None:
        self._folder = folder
        self._model = model_digest
        self._file_digest = cache(_file_digest)  # many recordings may share an archive
        self._planned: dict[Path, _Line] = {}
        self._written: dict[str, _Line] = {}
        with suppress(FileNotFoundError):
            for text in (folder / LEDGER).read_bytes().splitlines():
                with suppress(ValueError, TypeError):  # a power cut may have broken it
                    line = _Line(**json.loads(text))
                    self._written[line.name] = line

    def _name(self, target: Path) -> str:
        return target.relative_to(self._folder).as_posix()

    def _audio_digest(self, files: Iterable[Path]) -> str:
        return _digest([*map(self._file_digest, files)])

    def _is_as_written(self, target: Path) -> bool:
        line = self._written.get(self._name(target))
        return bool(line and not target.is_symlink() and line.content == _file_digest(target))

    def status(self, task: TranscriptTask, is_input: bool) -> Status:
        """The status of the task's transcript. is_input: the task's segments were read from it."""
        if not os.path.lexists(task.target):
            return Status.MISSING
        files = _audio_files(task)
        line = self._written.get(self._name(task.target))
        if line is None:
            is_older = any(x.stat().st_mtime > task.target.lstat().st_mtime for x in files)
            return Status.OLDER_THAN_RECORDING if is_older else Status.CURRENT
        is_ours = self._is_as_written(task.target)
        if line.stamps != _stamps(files) and line.audio != self._audio_digest(files):
            return Status.STALE if is_ours else Status.CORRECTED_AND_STALE
        if line.model != self._model:
            return Status.OTHER_MODEL if is_ours else Status.CURRENT
        if line.segments != _segments_digest(task) and not is_input:
            return Status.STALE if is_ours else Status.CORRECTED_AND_STALE
        return Status.CURRENT

    def plan(self, task: TranscriptTask) -> TranscriptTask:
        """Note what the task is made from. Returns it with its audio's digest."""
        files = _audio_files(task)
        stamps = _stamps(files)
        audio = self._audio_digest(files)
        self._planned[task.target] = _Line(
            self._name(task.target), "", stamps, audio, _segments_digest(task), self._model
        )
        return task._replace(audio_digest=audio)

    def set_aside(self, target: Path) -> Path | None:
        """Give a transcript that nobody has changed the name of a backup, as `talk.txt.~1~`."""
        if not self._is_as_written(target):
            return None
        backups = (target.with_name(f"{target.name}.~{number}~") for number in count(1))
        return next(backup for backup in backups if move_unless_taken(target, backup))

    def add(self, target: Path, draft: Path) -> None:
        """Note that `draft` is about to become the planned transcript `target`."""
        line = self._planned[target]._replace(content=_file_digest(draft))
        with open(self._folder / LEDGER, "a", encoding="ascii") as stream:
            stream.write(f"{json.dumps(line._asdict())}\n")
