"""A stage's output directory: work happens aside, and is published when all of it has succeeded."""

import logging
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TypeVar

from threadpoolctl import threadpool_limits

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.records import read_record, write_record
from kaldi_ext.formats.streams import PARTIAL_NAME
from kaldi_ext.options import RunOptions
from kaldi_ext.runner.backup import back_up, fingerprints, read_ledger, write_ledger
from kaldi_ext.runner.cache import Cache
from kaldi_ext.runner.disk import locked, remove, sync
from kaldi_ext.runner.identity import files_of, identify
from kaldi_ext.runner.jobs import Job, check_launcher, run_jobs
from kaldi_ext.runner.resources import allowed_threads
from kaldi_ext.runner.values import read_value, write_value

log = logging.getLogger("kaldi_ext")
T = TypeVar("T")


class Layout(NamedTuple):
    """A kind of directory. It is finished exactly when it has `marker`.

    `owned` are patterns of what an earlier run may have left, and must not outlive it.
    `nested` are subdirectories of the same kind, in which users may keep things of their own.
    """

    marker: str
    owned: tuple[str, ...]
    nested: tuple[str, ...] = ()


class Workspace:
    """`work` is for intermediate files, and `out` for those to publish."""

    def __init__(self, directory: Path, options: RunOptions, identity: str) -> None:
        self.directory = directory
        self.work = directory / ".work"
        self.out = self.work / "out"
        self._options = options
        self._identity = identity
        self._journal = self.work / "steps.json"
        self._next_step = 0
        self._steps_to_skip = min(options.stage, self._finished_steps()) if options.stage > 0 else 0
        if not self._steps_to_skip:
            if options.stage > 0:
                log.info("starting at step 0: no interrupted run has these inputs and options")
            remove(self.work)
        self.out.mkdir(parents=True, exist_ok=True)
        for path in list(self.work.rglob(PARTIAL_NAME.format("*"))):
            path.unlink()

    def _finished_steps(self) -> int:
        """How far an interrupted run got, if it had the same inputs and options."""
        journal = read_record(self._journal) if self._journal.exists() else {}
        return journal.get("finished", 0) if journal.get("identity") == self._identity else 0

    def _note_finished(self, num_steps: int) -> None:
        write_record(self._journal, {"identity": self._identity, "finished": num_steps})

    def step(self, title: str, action: Callable[[], T]) -> T:
        """The value that `action` returns: computed now, or stored if --stage passes over it."""
        number = self._next_step
        self._next_step += 1
        stored = self.work / f"step.{number}.value"
        if number < self._steps_to_skip:
            log.info("step %d: %s (done before)", number, title)
            return read_value(stored)
        log.info("step %d: %s", number, title, extra={"step": title})
        self._note_finished(number)
        value = action()
        write_value(stored, value)
        self._note_finished(number + 1)
        return value

    def jobs(self, title: str, name: str, job: Job[T], count: int) -> list[T]:
        """A step of `count` parallel jobs."""
        return self.step(title, lambda: list(self.launch(name, job, count)))

    def launch(self, name: str, job: Job[T], count: int) -> Iterator[T]:
        """Run parallel jobs as part of a step."""
        (self.directory / "log").mkdir(exist_ok=True)
        return run_jobs(job, count, name, self._options.cmd, self.work, self.directory / "log")

    def cache(self, name: str, num_jobs: int) -> Cache:
        """A cache for jobs to fill."""
        return Cache(self.work / name, num_jobs)

    def publish(self, layout: Layout) -> None:
        for path in self.out.rglob("*"):
            sync(path)
        self._journal.unlink(missing_ok=True)  # from here on, `out` no longer holds all results
        written = fingerprints([self.out], self.out)
        earlier = read_ledger(self.directory)
        back_up(self.directory, _in_the_way(self.directory, self.out, layout), earlier)
        write_ledger(self.directory, earlier | written)  # a kill may leave files of both runs
        _replace_contents(self.directory, self.out, layout)
        write_ledger(self.directory, written)
        remove(self.work)


def _results(source: Path, layout: Layout) -> list[str]:
    """The names in `source`, but for the marker and the nested directories."""
    return sorted({path.name for path in source.iterdir()} - {layout.marker, *layout.nested})


def _owned(directory: Path, layout: Layout) -> list[Path]:
    return [path for pattern in layout.owned for path in sorted(directory.glob(pattern))]


def _in_the_way(directory: Path, source: Path, layout: Layout) -> list[Path]:
    """What publishing `source` removes, markers first."""
    paths = [directory / name / layout.marker for name in ("", *layout.nested)]
    paths += _owned(directory, layout)
    paths += [directory / name for name in _results(source, layout)]
    for name in layout.nested:
        if (source / name).exists():
            paths += _in_the_way(directory / name, source / name, layout)
    return paths


def _replace_contents(directory: Path, source: Path, layout: Layout) -> None:
    """The marker goes first and comes back last, so a mixture of two runs never has it."""
    for path in _in_the_way(directory, source, layout):
        remove(path)
    for name in layout.nested:
        if (source / name).exists():
            (directory / name).mkdir(exist_ok=True)
            _replace_contents(directory / name, source / name, layout)
    for name in [*_results(source, layout), layout.marker]:
        os.replace(source / name, directory / name)
    sync(directory)


def adopt(directory: Path, layout: Layout) -> None:
    """Count as the stage's own what a script that it called has added to its directory."""
    added = fingerprints(_owned(directory, layout), directory)
    write_ledger(directory, read_ledger(directory) | added)


@contextmanager
def open_workspace(
    directory: Path, layout: Layout, inputs: Sequence[Path], options: RunOptions
) -> Iterator[Workspace]:
    """Publishes if the block succeeds. Otherwise an earlier result in `directory` stays whole."""
    refuse_input_as_output(directory, layout.nested, inputs)
    identity = identify(inputs, options)
    check_launcher(options.cmd, directory / "log")
    directory.mkdir(parents=True, exist_ok=True)
    with locked(directory), threadpool_limits(allowed_threads(), "blas"):
        space = Workspace(directory, options, identity)
        yield space
        space.publish(layout)


def refuse_input_as_output(directory: Path, nested: Iterable[str], inputs: Iterable[Path]) -> None:
    output = directory.resolve()
    for source in inputs:
        if source.resolve() in (output, *(output / name for name in nested)):
            raise KaldiExtError(f"{source} is an input too: choose another output directory")
        for path in files_of(source):
            if path.is_symlink() and path.resolve().parent == output:
                raise KaldiExtError(
                    f"the input {path} links into {directory}: choose another output"
                )
