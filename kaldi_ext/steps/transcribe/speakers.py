"""Adapting to each speaker before transcribing, since a speaker may be in many recordings."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from kaldi_ext.corpora.entries import Entry
from kaldi_ext.corpora.loading import Recording, read_entries
from kaldi_ext.recognition.jobs import run_in_jobs
from kaldi_ext.recognition.recogniser import Recogniser, RecogniserSpec
from kaldi_ext.recognition.speakers import speaker_key
from kaldi_ext.runner.progress import progress
from kaldi_ext.runner.threads import thread_pool
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.steps.transcribe.tasks import TranscriptTask

SpeakerSpeech = dict[str, list[Entry]]


def speaker_to_adapt_to(task: TranscriptTask, entry: Entry) -> str:
    return speaker_key(entry.name, "" if task.is_call else entry.speaker, entry.audio)


def speech_by_speaker(
    tasks: Sequence[TranscriptTask], open_tasks: Sequence[TranscriptTask]
) -> SpeakerSpeech:
    """All speech of the open tasks' speakers, so that a resumed run adapts as a whole one does."""
    opened = {task.name: task for task in open_tasks}
    speech: SpeakerSpeech = {
        speaker_to_adapt_to(task, entry): [] for task in open_tasks for entry in task.entries
    }
    for task in (opened.get(listed.name, listed) for listed in tasks):
        for entry in task.entries:
            if (speaker := speaker_to_adapt_to(task, entry)) in speech:
                speech[speaker].append(entry._replace(text=""))
    return speech


class AdaptationShare(NamedTuple):
    """Speakers to adapt to. scratch: the folder for their decoded audio."""

    speech: SpeakerSpeech
    scratch: Path

    def run(self, recogniser: Recogniser, threads: int = 1) -> dict[str, Any]:
        """What `Recogniser.adapt` gives for each speaker."""
        with thread_pool(threads) as pool, progress("adapting", len(self.speech)) as advance:

            def adapt(entries: list[Entry]) -> Any:
                with TemporaryDirectory(dir=self.scratch) as folder:
                    # The reader stops before its warnings, which transcribing gives.
                    items = islice(read_entries(entries, Path(folder)), len(entries))
                    result = recogniser.adapt(x.clip for x in items if isinstance(x, Recording))
                advance()
                return result

            return dict(zip(self.speech, pool.map(adapt, self.speech.values()), strict=True))


def adapt_in_jobs(
    spec: RecogniserSpec, speech: SpeakerSpeech, num_jobs: int, space: Workspace
) -> dict[str, Any]:
    """The adaptation to each speaker, from the jobs of a cluster."""
    speakers = list(speech.items())
    shares = [
        AdaptationShare(dict(speakers[job::num_jobs]), space.scratch)
        for job in range(min(num_jobs, len(speakers)))
    ]
    results = run_in_jobs("adapt", spec, shares, space)
    return {speaker: value for result in results for speaker, value in result.items()}
