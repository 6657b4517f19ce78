"""Running jobs: as local processes, or through Kaldi's run.pl, queue.pl or slurm.pl."""

import gc
import logging
import multiprocessing
import os
import sys
import threading
import time
import typing
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import chain
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple, Protocol, TypeVar

from threadpoolctl import threadpool_limits

from kaldi_ext.arrays import KernelUse, kernels_in_use, load_kernels, start_compiler
from kaldi_ext.errors import KaldiExtError, describe
from kaldi_ext.formats.records import read_record, write_record
from kaldi_ext.runner.launchers import check_launcher, launch, launcher_command
from kaldi_ext.runner.progress import (
    DRAW_SECONDS,
    Progress,
    Relay,
    progress,
    progress_of_jobs,
    relaying,
)
from kaldi_ext.runner.resources import allowed_threads, usable_cores, work_clock
from kaldi_ext.runner.stopping import sweep
from kaldi_ext.runner.values import read_value, write_value

log = logging.getLogger("kaldi_ext")
# Forking saves each job the imports. Elsewhere, system libraries do not survive it.
_CAN_FORK = sys.platform == "linux" and hasattr(os, "fork")
_MAX_PROCESSES = 60 if sys.platform == "win32" else sys.maxsize  # Windows cannot wait for more
_kernels_of_jobs: set[KernelUse] = set()  # loaded here once, they serve every later fork
Result = TypeVar("Result", covariant=True)


class Job(Protocol[Result]):
    """A dataclass of the inputs of some parallel work. See `values` for what it may hold.

    Its class may set `has_large_products` for more BLAS threads, or `has_kernels` to False if it
    runs nothing that numba compiles. With an `environment` of variables, it is never forked.
    A launcher reserves its `num_threads` processors for it.
    """

    def run(self, number: int) -> Result:
        """Do job `number`, from 1, and return a value."""


class _JobFiles(NamedTuple):
    """What one job writes for the stage that started it."""

    outcome: Path  # its error, or when it ran
    result: Path
    status: Path  # for the progress bar
    messages: Path  # for the stage's log

    @classmethod
    def of(cls, spec: Path, number: int) -> "_JobFiles":
        return cls(*(spec.with_suffix(f".{number}.{ending}") for ending in cls._fields))


def run_jobs(
    job: Job[Result], count: int, name: str, cmd: str, work: Path, log_dir: Path
) -> Iterator[Result]:
    """Run jobs 1 to `count` to their end, logging to `<name>.<job>.log`.

    Their results are read one at a time, so that large ones can be added up as they come.
    """
    spec = work / f"{name}.job"
    logs = [log_dir / f"{name}.{number}.log" for number in range(1, count + 1)]
    files = [_JobFiles.of(spec, number) for number in range(1, count + 1)]
    for stale in chain(*files, log_dir.glob(f"{name}.[0-9]*.log")):
        stale.unlink(missing_ok=True)
    write_value(spec, job)

    launcher = check_launcher(cmd, log_dir)
    complaint = "the job was killed or crashed"
    relay = Relay([own.messages for own in files])
    started = time.monotonic()
    with progress(name, 0) as meter:

        def redraw() -> None:
            relay.pass_on()
            meter.show(*progress_of_jobs([own.status for own in files]))

        environment = getattr(job, "environment", {})
        with _exported(environment):
            if launcher:
                log_path = log_dir / f"{name}.JOB.log"
                threads = getattr(job, "num_threads", 1)
                command = launcher_command(launcher, spec, count, log_path, threads)
                complaint = launch(command, redraw) or complaint
            else:
                forks = _CAN_FORK and not environment
                if forks and getattr(job, "has_kernels", True):
                    start_compiler()
                    load_kernels(_kernels_of_jobs)
                _run_locally(spec, logs, redraw, forks)
    relay.pass_on()

    outcomes = [read_record(own.outcome) if own.outcome.exists() else {} for own in files]
    if launcher:
        spans = [outcome["span"] for outcome in outcomes if "span" in outcome]
        work_clock.discount_queue(time.monotonic() - started, spans)
    for outcome, log_path in zip(outcomes, logs, strict=True):
        if "error" in outcome:
            raise KaldiExtError(f"{outcome['error']} (log: {log_path})")
    for outcome, log_path in zip(outcomes, logs, strict=True):
        if not outcome:
            raise KaldiExtError(f"{complaint} (log: {log_path})")
    spec.unlink()
    return (_take_result(own.result) for own in files)


@contextmanager
def _exported(variables: Mapping[str, str]) -> Iterator[None]:
    """Set environment variables for the block, unless the user has set them."""
    added = {name: value for name, value in variables.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]


def _take_result(path: Path) -> Any:
    result = read_value(path)
    path.unlink()
    return result


def _run_locally(spec: Path, logs: list[Path], redraw: Callable[[], None], forks: bool) -> None:
    context: Any = multiprocessing.get_context("fork" if forks else "spawn")
    width = min(len(logs), usable_cores(), _MAX_PROCESSES)
    threads = min(usable_cores() // width, allowed_threads())
    waiting = list(enumerate(logs, 1))[::-1]
    running: dict[Any, BaseProcess] = {}  # by the pipe on which each reports as it ends
    sys.stdout.flush()
    try:
        while waiting or running:
            while waiting and len(running) < width:
                pipe, jobs_end = context.Pipe(duplex=False)
                with jobs_end:
                    arguments = (spec, *waiting.pop(), threads, jobs_end)
                    running[pipe] = _start(context.Process(target=_local_job, args=arguments))
            redraw()
            ended: list[Any] = wait(list(running), DRAW_SECONDS)
            for pipe in ended:
                with pipe, suppress(EOFError, OSError):  # the job has failed
                    _kernels_of_jobs.update(pipe.recv())
                process = running.pop(pipe)
                process.join()
                if process.exitcode:
                    return
    finally:
        for process in running.values():
            process.kill()
            process.join()
        sweep()  # a job that was killed may have been decoding audio


def _start(process: BaseProcess) -> BaseProcess:
    """Start a process with the user's script hidden, which a new Python would run again.

    A fork must not collect its parent's garbage: FFmpeg's would wait for threads that it lacks.
    """
    script = sys.modules["__main__"]
    sys.modules["__main__"] = ModuleType("__main__")
    gc.freeze()
    try:
        process.start()
    finally:
        gc.unfreeze()
        sys.modules["__main__"] = script
    return process


def _local_job(spec: Path, number: int, log_path: Path, threads: int, pipe: Connection) -> None:
    def follow_parent() -> None:
        typing.cast(BaseProcess, multiprocessing.parent_process()).join()
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    with open(log_path, "wb") as stream:
        for descriptor in 1, 2:
            os.dup2(stream.fileno(), descriptor)
        sys.stdout = sys.stderr = open(2, "w", 1, "utf-8", "backslashreplace")  # noqa: SIM115
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("%(levelname)s: %(message)s"))
    log.handlers = [handler]
    log.filters = []  # a fork would write to the stage's own log
    log.propagate = False
    log.setLevel(logging.INFO)
    try:
        run_job(spec, number, threads)
    except KaldiExtError as error:
        log.exception("%s", error)
        sys.exit(1)
    pipe.send(kernels_in_use() if _CAN_FORK else [])


def run_job(spec: str | Path, number: str | int, threads: int = 1) -> None:
    """Run one job of a stage in this process."""
    spec = Path(spec)
    started = time.time()
    job = read_value(spec)
    if not hasattr(job, "run") or not str(number).isdigit():
        raise KaldiExtError(f"{spec}: not a job of kaldi-ext")
    files = _JobFiles.of(spec, int(number))
    Progress.status_file = files.status
    # Small products gain nothing from threads, whose idle spinning takes cores from other work.
    threads = threads if getattr(job, "has_large_products", False) else 1
    # numba loads its own BLAS later, and that one reads the environment.
    os.environ.update(OPENBLAS_NUM_THREADS=str(threads), OMP_NUM_THREADS=str(threads))
    try:
        with threadpool_limits(threads), relaying(files.messages):
            result = job.run(int(number))
        write_value(files.result, result)
        write_record(files.outcome, {"span": (started, time.time())})
    except Exception as error:
        write_record(files.outcome, {"error": describe(error)})
        raise KaldiExtError(describe(error)) from error
    finally:
        Progress.status_file = None
    log.info("job %s took %.1f s", number, time.time() - started)
