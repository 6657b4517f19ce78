"""The job that loads a recogniser and works with it, for labelling and for transcribing alike."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Generic, Protocol

from kaldi_ext.recognition.recogniser import Recogniser, RecogniserSpec
from kaldi_ext.runner.jobs import Result
from kaldi_ext.runner.workspace import Workspace


class JobShare(Protocol[Result]):
    """The work of one job, as a value."""

    def run(self, recogniser: Recogniser) -> Result: ...


@dataclass(frozen=True)
class RecognitionJob(Generic[Result]):
    has_kernels: ClassVar[bool] = False

    spec: RecogniserSpec
    shares: list[JobShare[Result]]

    @property
    def environment(self) -> Mapping[str, str]:
        return self.spec.environment

    def run(self, number: int) -> Result:
        with self.spec.open() as recogniser:
            return self.shares[number - 1].run(recogniser)


def run_in_jobs(
    name: str, spec: RecogniserSpec, shares: Sequence[JobShare[Result]], space: Workspace
) -> Iterator[Result]:
    """The result of each share, from a job of its own."""
    return space.launch(name, RecognitionJob(spec, list(shares)), len(shares))
