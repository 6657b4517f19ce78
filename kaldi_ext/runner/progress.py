"""Progress: a bar if a terminal is watching, and otherwise a plain line now and then."""

import logging
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence, Sized
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import TypeVar

log = logging.getLogger("kaldi_ext")
T = TypeVar("T")
DRAW_SECONDS = 0.5
_LOG_SECONDS = 15.0


class Progress:
    """How far some work has got. Call it, from any thread, with the amount that was just done.

    Inside a job, it tells the stage that started the job too. A `total` of 0 is unknown.
    """

    status_file: Path | None = None  # set inside a job

    def __init__(self, title: str, total: float, done: float = 0) -> None:
        self._title = title
        self._done = self._done_before = done
        self._total = total
        self._started = self._drawn = self._logged = time.monotonic()
        self._lock = threading.Lock()
        self._bar = None
        if sys.stderr and sys.stderr.isatty():
            from tqdm import tqdm

            tqdm.monitor_interval = 0  # its thread must not exist when jobs are forked
            self._bar = tqdm(desc=title, total=round(total), initial=round(done), leave=False)

    def __call__(self, amount: float = 1) -> None:
        with self._lock:
            self.show(self._done + amount, self._total)

    def show(self, done: float, total: float) -> None:
        now = time.monotonic()
        if done < self._done / 2:  # another pass has begun, such as an epoch
            self._started = now
            self._done_before = done
        self._done = done
        self._total = total
        if now - self._drawn < DRAW_SECONDS:
            return
        self._drawn = now
        if self.status_file:
            self.status_file.write_text(f"{done} {total}", "ascii")
        if self._bar is not None:
            self._bar.total = round(total) or None
            self._bar.n = round(done)
            self._bar.refresh()
        elif now - self._logged >= _LOG_SECONDS and done > self._done_before:
            self._logged = now
            self._log(now - self._started)

    def _log(self, seconds: float) -> None:
        if not self._total:
            log.info("%s: %d done", self._title, self._done)
        elif self._total / 100 <= self._done < self._total:  # sooner, the estimate is wild
            left = seconds * (self._total - self._done) / (self._done - self._done_before)
            percent = 100 * self._done // self._total
            log.info("%s: %d%%, %02d:%02d left", self._title, percent, *divmod(left, 60))

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


@contextmanager
def progress(title: str, total: float, done: float = 0) -> Iterator[Progress]:
    """Show progress. Yields a function to call after each step, with its amount if not 1."""
    with closing(Progress(title, total, done)) as advance:
        yield advance


def tracked(items: Iterable[T], unit: str = "utterances", total: int = 0) -> Iterator[T]:
    """Pass the items on and, inside a job, report how many have gone by."""
    if not Progress.status_file:
        yield from items
        return
    with progress(unit, len(items) if isinstance(items, Sized) else total) as advance:
        for item in items:
            yield item
            advance()


def progress_of_jobs(status_files: Sequence[Path]) -> tuple[float, float]:
    """What the jobs have done, and their total. One yet to start is taken for an average one."""
    states = []
    for path in status_files:
        with suppress(OSError, ValueError):  # it is missing, or is being written
            done, total = path.read_text("ascii").split()
            states.append((float(done), float(total)))
    if not states:
        return 0, 0
    average_total = sum(total for _, total in states) / len(states)
    return sum(done for done, _ in states), average_total * len(status_files)


@contextmanager
def relaying(path: Path) -> Iterator[None]:
    """Inside a job, copy to `path` the messages that are logged with the extra `relay`."""
    handler = logging.FileHandler(path, "a", "utf-8", delay=True, errors="backslashreplace")
    handler.addFilter(lambda record: getattr(record, "relay", False))
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        handler.close()


class _StepPrinter(logging.Handler):
    """A log handler that prints the messages with the extra `step`, with the time so far."""

    def __init__(self) -> None:
        super().__init__()
        self._start = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        if title := getattr(record, "step", None):
            print(f"{time.monotonic() - self._start:5.0f} s  {title}", flush=True)


@contextmanager
def showing_steps(log_path: Path) -> Iterator[None]:
    """Print only the title of each step that starts, and write all messages to `log_path`."""
    log_file = logging.FileHandler(log_path, "w", "utf-8", errors="backslashreplace")
    log_file.setFormatter(logging.Formatter("%(levelname)s: %(message)s"))
    old_handlers = log.handlers
    old_level = log.level
    did_propagate = log.propagate
    log.handlers = [log_file, _StepPrinter()]
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        yield
    finally:
        log.handlers = old_handlers
        log.setLevel(old_level)
        log.propagate = did_propagate
        log_file.close()


class Relay:
    """A reader that logs, in the stage's process, what its jobs wrote through `relaying`."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._lines_seen = dict.fromkeys(paths, 0)

    def pass_on(self) -> None:
        for job, (path, seen) in enumerate(self._lines_seen.items(), 1):
            if not path.exists():
                continue
            *whole_lines, _ = path.read_text("utf-8", "replace").split("\n")
            for line in whole_lines[seen:]:
                log.info("%s%s", f"job {job}: " if len(self._lines_seen) > 1 else "", line)
            self._lines_seen[path] = len(whole_lines)
