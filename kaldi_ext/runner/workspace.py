"""The one way to run a stage: work happens aside, and is published when all of it has succeeded.

open_workspace   a directory of a Kaldi experiment, whose earlier results are replaced
new_directory    a directory that appears whole or not at all
shared_folder    a folder that may hold other files, of which none is ever replaced
"""

import logging
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import TypeVar

from threadpoolctl import threadpool_limits

from kaldi_ext.errors import KaldiExtError, naming_full_disk
from kaldi_ext.formats.records import read_record, write_record
from kaldi_ext.formats.streams import PARTIAL_NAME, short_name
from kaldi_ext.options.base import Options
from kaldi_ext.options.kaldi import RunOptions
from kaldi_ext.runner import publishing
from kaldi_ext.runner.backup import LEDGER
from kaldi_ext.runner.cache import Cache
from kaldi_ext.runner.disk import files_under, locked, make_private, remove, sync
from kaldi_ext.runner.identity import RunInputs, identify
from kaldi_ext.runner.jobs import Job, run_jobs
from kaldi_ext.runner.launchers import check_launcher
from kaldi_ext.runner.outputs import real_path, refuse_input_as_output, writable_folder
from kaldi_ext.runner.publishing import WORK_DIR, Layout
from kaldi_ext.runner.resources import allowed_threads
from kaldi_ext.runner.stage_log import keep_log
from kaldi_ext.runner.stopping import swept_if_killed, unwinding_on_signals
from kaldi_ext.runner.values import read_value, write_value

log = logging.getLogger("kaldi_ext")
T = TypeVar("T")
_LOCK = "lock"
_INPUTS = "inputs.json"


class Workspace:
    """The folders of one run, all under `work`, which other users cannot enter.

    `out` is published, and `report` beside it if that is asked for.
    `kept` outlives an interruption, for `resume`. `scratch` does not.
    """

    def __init__(self, directory: Path, work: Path, log_dir: Path, cmd: str) -> None:
        self.directory = directory
        self.work = work
        self.out = work / "out"
        self.report = work / "report"
        self.kept = work / "kept"
        self.scratch = work / "scratch"
        self._log_dir = log_dir
        self._cmd = cmd
        self._journal = work / "steps.json"
        self._identity = ""
        self._next_step = 0
        self._steps_to_skip = 0

    def resume(
        self, options: Options, inputs: Iterable[Path], digests: Mapping[str, str] | None = None
    ) -> None:
        """Make `kept`, with what an interrupted run left if it had these options and inputs.

        Every file under `inputs` counts, and so do those that the options name.
        digests: by name, of the inputs that need not be files, such as a model on the hub.
        """
        now = RunInputs.of(inputs, options, self.work)
        now.files.update(digests or {})
        self._identity = now.digest
        finished = self._finished_steps()
        if finished is None:
            if self._is_worth_keeping():
                log.info("starting anew, without an interrupted run's work: %s", self._change(now))
            self._forget(spared=[self.out, self.scratch])
            write_record(self.work / _INPUTS, now._asdict())
        else:
            log.info("resuming an interrupted run")
        self._start_after(finished or 0)

    def _change(self, now: RunInputs) -> str:
        with suppress(KaldiExtError, TypeError):
            return now.change_since(RunInputs(**read_record(self.work / _INPUTS)))
        return "its inputs are not known"

    def abandon(self) -> None:
        """Keep nothing, since no later run with these inputs could succeed."""
        self._forget(spared=[self.out, self.scratch])

    def _finished_steps(self) -> int | None:
        """How far an interrupted run got, if it had the same inputs and options."""
        with suppress(KaldiExtError):  # there is no journal, or a power cut has emptied it
            journal = read_record(self._journal)
            if journal.get("identity") == self._identity:
                return journal.get("finished")
        return None

    def _resume_at_stage(self, identity: str, stage: int, marker: str) -> None:
        """Resume at --stage, as Kaldi's scripts do. The earlier steps' files in `out` stay."""
        self._identity = identity
        finished = min(max(stage, 0), self._finished_steps() or 0)
        if not finished:
            if stage > 0:
                log.warning("starting at step 0, not at --stage: %s", self._why_no_steps(marker))
            self._forget()
        self.out.mkdir(exist_ok=True)
        self._start_after(finished)

    def _why_no_steps(self, marker: str) -> str:
        if self._finished_steps() == 0:
            return "the interrupted run finished no step"
        if self._journal.exists():
            return "the interrupted run had other inputs or options"
        if (self.directory / marker).exists():
            return f"the run in {self.directory} has finished, and so the work of its steps is gone"
        return f"{self.directory} holds no interrupted run"

    def _forget(self, spared: Sequence[Path] = ()) -> None:
        self._journal.unlink(missing_ok=True)  # first, so that it never vouches for a part
        for path in list(self.work.iterdir()):
            if path not in spared and path.name not in (_LOCK, LEDGER.parts[0]):
                remove(path)

    def _start_after(self, num_steps: int) -> None:
        self._steps_to_skip = num_steps
        self.kept.mkdir(exist_ok=True)
        self.scratch.mkdir(exist_ok=True)
        for path in list(self.work.rglob(PARTIAL_NAME.format("*"))):
            path.unlink()
        self._note_finished(num_steps)

    def _note_finished(self, num_steps: int) -> None:
        write_record(self._journal, {"identity": self._identity, "finished": num_steps})

    def step(self, title: str, action: Callable[[], T]) -> T:
        """The value that `action` returns: computed now, or stored if the run resumes after it."""
        number = self._next_step
        self._next_step += 1
        stored = self.work / f"step.{number}.value"
        if number < self._steps_to_skip:
            log.info("step %d: %s (done before)", number, title)
            return read_value(stored)
        log.info("step %d: %s", number, title, extra={"step": title})
        value = action()
        write_value(stored, value)
        self._note_finished(number + 1)
        return value

    def jobs(self, title: str, name: str, job: Job[T], count: int) -> list[T]:
        """A step of `count` parallel jobs."""
        return self.step(title, lambda: list(self.launch(name, job, count)))

    def launch(self, name: str, job: Job[T], count: int) -> Iterator[T]:
        """Run parallel jobs as part of a step."""
        self._log_dir.mkdir(exist_ok=True)
        return run_jobs(job, count, name, self._cmd, self.work, self._log_dir)

    def cache(self, name: str, num_jobs: int) -> Cache:
        """A cache for jobs to fill."""
        return Cache(self.work / name, num_jobs)

    def _is_worth_keeping(self) -> bool:
        """Whether a later run could resume, or an error names a job's log."""
        return any(files_under([self.kept, self.work / "log", *self.work.glob("step.*.value")]))


@contextmanager
def _running(
    space: Workspace, publish: Callable[[], None], resumes_out: bool = False
) -> Iterator[None]:
    """Check the output, lock it, and publish if the block succeeds."""
    check_launcher(space._cmd, space._log_dir)
    never_resumed = [space.scratch] if resumes_out else [space.scratch, space.out, space.report]
    with (
        unwinding_on_signals(),
        writable_folder(space.work, space.directory),
        naming_full_disk(space.directory),
        locked(space.work / _LOCK, space.directory),
        swept_if_killed(never_resumed, space.work / _LOCK),
    ):
        make_private(space.work)  # what is made in it has the usual rights, once it is published
        try:
            yield
            for path in *space.out.rglob("*"), space.out:
                sync(path)
            publish()
        except BaseException:
            if space._next_step and not any(space.work.glob("step.*.value")):
                _tidy([space.kept])  # the first step will start again
            _tidy(never_resumed if space._is_worth_keeping() else space.work.glob("*"))
            raise
        _tidy([space._journal, *space.work.glob("*")])


def _tidy(paths: Iterable[Path]) -> None:
    """Remove paths. A file that cannot be removed must not hide how the run ended."""
    for path in list(paths):
        try:
            if path.name != _LOCK:
                remove(path)
        except OSError as error:
            log.warning("%s is no longer needed, but cannot be removed: %s", path, error.strerror)


def _start_empty(space: Workspace) -> None:
    remove(space.report)
    for folder in space.out, space.scratch:
        remove(folder)
        folder.mkdir()


@contextmanager
def open_workspace(
    directory: Path,
    layout: Layout,
    inputs: Sequence[Path],
    options: RunOptions,
    has_log: bool = True,
) -> Iterator[Workspace]:
    """A stage's workspace, published if the block succeeds. Else an earlier result stays."""
    refuse_input_as_output(directory, layout.nested, inputs)
    publishing.refuse_foreign_folder(directory, layout)
    identity = identify(inputs, options)
    space = Workspace(directory, directory / WORK_DIR, directory / "log", options.cmd)

    def publish() -> None:
        space._journal.unlink()  # from here on, `out` no longer holds all results
        publishing.replace_results(space.out, directory, layout)

    with _running(space, publish, resumes_out=True), threadpool_limits(allowed_threads(), "blas"):
        if has_log:
            keep_log(directory, append=options.stage > 0)
        space._resume_at_stage(identity, options.stage, layout.marker)
        yield space


@contextmanager
def new_directory(
    directory: Path, made_from: Path | None = None, cmd: str = "", report: Path | None = None
) -> Iterator[Workspace]:
    """A workspace whose empty `out` becomes `directory`, which must be missing or empty.

    It may not lie in the model that it is `made_from`.
    report: the folder that `space.report` becomes, if the block makes that. It gets the stage's
    log, since a model's own folder must hold none of the user's paths and text.
    """
    target = real_path(directory)
    if made_from and target.is_relative_to(real_path(made_from)):
        raise KaldiExtError(
            f"{directory} is in the model {made_from}: choose another output directory"
        )
    if os.path.isdir(target):  # its parent may be on another disk, or closed to us
        work = target / WORK_DIR
    else:
        work = target.with_name(f".{short_name(target.name)}{WORK_DIR}")
    publishing.check_vacant(target, work, directory)
    space = Workspace(directory, work, work / "log", cmd)

    def publish() -> None:
        publishing.check_vacant(target, work, directory)
        with publishing.report_first(space.report, report) if report else nullcontext():
            publishing.create_directory(space.out, target, work)

    with _running(space, publish):
        publishing.check_vacant(target, work, directory)  # the lock's last holder may have ended
        _start_empty(space)
        yield space
    if report:
        keep_log(report)


@contextmanager
def shared_folder(directory: Path, cmd: str = "") -> Iterator[Workspace]:
    """A workspace whose `out` starts empty, and whose files join `directory` at the end.

    To publish one sooner, from a job too, use `disk.move_unless_taken`.
    """
    work = directory / WORK_DIR
    space = Workspace(directory, work, work / "log", cmd)
    with _running(space, lambda: publishing.add_files(space.out, directory)):
        _start_empty(space)
        yield space
    real_path(directory).mkdir(parents=True, exist_ok=True)  # also if nothing was added
