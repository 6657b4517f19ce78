"""Sharing clips among jobs that each run the teacher."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from kaldi_ext.corpora.audio.clips import Clip
from kaldi_ext.recognition.jobs import run_in_jobs
from kaldi_ext.recognition.recogniser import Recogniser, RecogniserSpec
from kaldi_ext.runner.progress import progress
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.training.labelling.store import LabelStore

_BATCH_SECONDS = 450.0  # the most that a killed job loses
_LEAST_JOB_SECONDS = 60.0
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


class _LabellingShare(NamedTuple):
    store: LabelStore
    clips: list[KeyedClip]

    def run(self, recogniser: Recogniser) -> None:
        seconds = _seconds(self.clips)
        with progress("labelling", seconds) as advance:
            for batch in _in_parts(self.clips, math.ceil(seconds / _BATCH_SECONDS)):
                results = recogniser.labels([clip for _, clip in batch])
                for (key, _), labels in zip(batch, results, strict=True):
                    self.store.write(key, labels)
                advance(_seconds(batch))


class _LanguageSample(NamedTuple):
    clips: list[Clip]

    def run(self, recogniser: Recogniser) -> str:
        return recogniser.guess_language(self.clips)


def guess_language(teacher: RecogniserSpec, clips: Sequence[Clip], space: Workspace) -> str:
    """The language that Whisper finds in a sample of the clips, or "" if none has speech."""
    (language,) = run_in_jobs("language", teacher, [_LanguageSample(list(clips))], space)
    return language


def label_in_jobs(
    teacher: RecogniserSpec,
    store: LabelStore,
    clips: Mapping[str, Clip],
    num_jobs: int,
    space: Workspace,
) -> None:
    """Add the labels of the clips to the store, under their keys."""
    keyed = list(clips.items())
    num_jobs = min(num_jobs, math.ceil(_seconds(keyed) / _LEAST_JOB_SECONDS))
    shares = [_LabellingShare(store, own) for own in _in_parts(keyed, num_jobs)]
    list(run_in_jobs("labelling", teacher, shares, space))
