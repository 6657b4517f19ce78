"""Sharing recordings among the jobs of a cluster."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.steps.transcribe.tasks import TranscriptTask
from kaldi_ext.steps.transcribe.transcriber import RecognisedPart, TaskPart, Transcriber

_SHORTEST_SHARE = 60.0  # seconds. No piece of a recording is much shorter


@dataclass(frozen=True)
class TranscribeJob:
    has_kernels: ClassVar[bool] = False

    transcriber: Transcriber
    shares: list[list[TaskPart]]

    def run(self, number: int) -> list[RecognisedPart]:
        return list(self.transcriber.hear(self.shares[number - 1], threads=1))


def deal(tasks: Sequence[TranscriptTask], num_jobs: int) -> list[list[TaskPart]]:
    """Each goes to the job with the least to do. One too long for a job goes to several."""
    fair_seconds = max(sum(task.wanted_seconds for task in tasks) / num_jobs, _SHORTEST_SHARE)
    hands: list[list[TaskPart]] = [[] for _ in range(num_jobs)]
    loads = [0.0] * num_jobs
    for task in tasks:
        parts = min(max(math.ceil(task.wanted_seconds / fair_seconds), 1), num_jobs)
        for part in range(parts):
            job = loads.index(min(loads))
            hands[job].append(TaskPart(task, part, parts))
            loads[job] += hands[job][-1].seconds
    return [hand for hand in hands if hand]


def hear_in_jobs(
    transcriber: Transcriber, tasks: Sequence[TranscriptTask], num_jobs: int, space: Workspace
) -> Iterator[RecognisedPart]:
    """All of each task, in order."""
    hands = deal(tasks, num_jobs)
    results = space.launch("transcribe", TranscribeJob(transcriber, hands), len(hands))
    wholes = {task.name: RecognisedPart([], []) for task in tasks}
    for shares, heard_shares in zip(hands, results, strict=True):
        for share, heard in zip(shares, heard_shares, strict=True):
            wholes[share.task.name].pieces.extend(heard.pieces)
            wholes[share.task.name].left_out.extend(heard.left_out)
    yield from wholes.values()
