"""Sharing clips among jobs that each run the teacher."""

import math
import random
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import ClassVar

from kaldi_ext.corpora.audio.clips import Clip
from kaldi_ext.errors import concerning
from kaldi_ext.recognition.opening import FoundTeacher
from kaldi_ext.runner.progress import progress
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.training.labelling.store import LabelStore

_BATCH_SECONDS = 450.0  # the most that a killed job loses
_LEAST_JOB_SECONDS = 60.0
_GUESSING_SECONDS = 15  # from one place
# Unless glibc keeps the memory that Whisper frees, a quarter of the time goes on page faults.
_KEEPING_MEMORY = {
    "MALLOC_ARENA_MAX": "1",
    "MALLOC_MMAP_MAX_": "0",
    "MALLOC_TRIM_THRESHOLD_": str(2**31 - 1),
}
KeyedClip = tuple[str, Clip]


def _seconds(clips: Sequence[KeyedClip]) -> float:
    return sum(clip.seconds for _, clip in clips)


def _in_parts(clips: Sequence[KeyedClip], count: int) -> Iterator[list[KeyedClip]]:
    """Up to `count` runs of about the same length. Neighbours stay together, as context."""
    share = _seconds(clips) / count
    parts: list[list[KeyedClip]] = [[] for _ in range(count)]
    done = 0.0
    for key, clip in clips:
        parts[min(int(done / share), count - 1)].append((key, clip))
        done += clip.seconds
    return filter(None, parts)


@dataclass(frozen=True)
class TeacherJob:
    has_kernels: ClassVar[bool] = False

    teacher: FoundTeacher
    store: LabelStore
    shares: list[list[KeyedClip]]

    @property
    def environment(self) -> Mapping[str, str]:
        """A new process, which a GPU needs too."""
        return {} if self.teacher.chain else _KEEPING_MEMORY

    def run(self, number: int) -> None:
        clips = self.shares[number - 1]
        with concerning(self.teacher.name):
            teacher = self.teacher.load()
        with closing(teacher), progress("labelling", _seconds(clips)) as advance:
            for batch in _in_parts(clips, math.ceil(_seconds(clips) / _BATCH_SECONDS)):
                results = teacher.label([clip for _, clip in batch])
                for (key, _), labels in zip(batch, results, strict=True):
                    self.store.write(key, labels)
                advance(_seconds(batch))


@dataclass(frozen=True)
class LanguageJob:
    """Has Whisper guess the language of the clips."""

    has_kernels: ClassVar[bool] = False
    environment: ClassVar[Mapping[str, str]] = _KEEPING_MEMORY

    teacher: FoundTeacher
    clips: list[Clip]

    def run(self, number: int) -> str:
        from kaldi_ext.recognition.whisper.recogniser import WhisperTeacher

        assert self.teacher.whisper
        with concerning(self.teacher.name):
            teacher = WhisperTeacher(self.teacher.whisper, "")
        with closing(teacher):
            return teacher.guess_language(self.clips)


def guess_language(teacher: FoundTeacher, clips: Sequence[Clip], space: Workspace) -> str:
    """Whisper's code for it, from a sample of all the clips. Empty if none has speech."""
    parts = [
        clip.part(start, start + _GUESSING_SECONDS)
        for clip in clips
        for start in range(0, math.ceil(clip.seconds), _GUESSING_SECONDS)
    ]
    random.Random(0).shuffle(parts)
    (language,) = space.launch("language", LanguageJob(teacher, parts), 1)
    return language


def label_in_jobs(
    teacher: FoundTeacher,
    store: LabelStore,
    clips: Mapping[str, Clip],
    num_jobs: int,
    space: Workspace,
) -> None:
    """Add the labels of the clips to the store, under their keys."""
    keyed = list(clips.items())
    num_jobs = min(num_jobs, math.ceil(_seconds(keyed) / _LEAST_JOB_SECONDS))
    shares = list(_in_parts(keyed, num_jobs))
    list(space.launch("labelling", TeacherJob(teacher, store, shares), len(shares)))
