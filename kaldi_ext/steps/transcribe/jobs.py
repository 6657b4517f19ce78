"""Sharing recordings among the jobs of a cluster."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from kaldi_ext.recognition.jobs import run_in_jobs
from kaldi_ext.recognition.recogniser import Recogniser, RecogniserSpec
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.steps.transcribe.tasks import TranscriptTask
from kaldi_ext.steps.transcribe.transcriber import RecognisedPart, TaskPart, Transcriber

_SHORTEST_SHARE = 60.0  # seconds. No piece of a recording is much shorter


class _TranscriptionShare(NamedTuple):
    transcriber: Transcriber
    parts: list[TaskPart]

    def run(self, recogniser: Recogniser) -> list[RecognisedPart]:
        return list(self.transcriber.run(recogniser, self.parts, threads=1))


def _divide(groups: Sequence[TaskPart], num_jobs: int) -> list[list[TaskPart]]:
    """The work of each job. A group goes to the least busy, or if it is too long, to several."""
    fair_seconds = max(sum(group.seconds for group in groups) / num_jobs, _SHORTEST_SHARE)
    shares: list[list[TaskPart]] = [[] for _ in range(num_jobs)]
    loads = [0.0] * num_jobs
    for group in groups:
        parts = min(max(math.ceil(group.seconds / fair_seconds), 1), num_jobs)
        if len(group.tasks) > 1:  # short recordings, which make one batch
            parts = 1
        for part in range(parts):
            job = loads.index(min(loads))
            shares[job].append(TaskPart(group.tasks, part, parts))
            loads[job] += shares[job][-1].seconds
    return [share for share in shares if share]


def transcribe_in_jobs(
    spec: RecogniserSpec,
    transcriber: Transcriber,
    tasks: Sequence[TranscriptTask],
    num_jobs: int,
    space: Workspace,
) -> Iterator[RecognisedPart]:
    """The result of each whole task, in order."""
    divided = _divide(transcriber.groups(tasks), num_jobs)
    shares = [_TranscriptionShare(transcriber, parts) for parts in divided]
    wholes = {task.name: RecognisedPart([], []) for task in tasks}
    for share, results in zip(shares, run_in_jobs("transcribe", spec, shares, space), strict=True):
        names = [task.name for part in share.parts for task in part.tasks]
        for name, result in zip(names, results, strict=True):
            wholes[name].pieces.extend(result.pieces)
            wholes[name].left_out.extend(result.left_out)
    yield from wholes.values()
