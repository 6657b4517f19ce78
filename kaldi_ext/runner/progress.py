"""Progress of jobs: plain lines in each job's log, and one bar if a terminal is watching."""

import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TypeVar

log = logging.getLogger("kaldi_ext")
T = TypeVar("T")
status_file: ContextVar[Path | None] = ContextVar("status_file", default=None)  # set inside a job
_STATUS_SECONDS = 0.5
_LOG_SECONDS = 10.0


def tracked(items: Iterable[T], unit: str = "utterances", total: int = 0) -> Iterator[T]:
    """Pass the items on and, inside a job, report how many have gone by."""
    path = status_file.get()
    total = len(items) if isinstance(items, Sized) else total
    written = logged = time.monotonic()
    for done, item in enumerate(items):
        if path and (now := time.monotonic()) - written >= _STATUS_SECONDS:
            written = now
            path.write_text(f"{done} {total} {unit}")
            if now - logged >= _LOG_SECONDS:
                logged = now
                log.info("%d%s %s done", done, f" of {total}" if total else "", unit)
        yield item


@contextmanager
def relaying(path: Path) -> Iterator[None]:
    """Inside a job, copy to `path` the messages that are logged with the extra `relay`."""
    handler = logging.FileHandler(path, encoding="utf-8", delay=True)
    handler.addFilter(lambda record: getattr(record, "relay", False))
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        handler.close()


class _StepPrinter(logging.Handler):
    """Prints the messages that are logged with the extra `step`, each with the time so far."""

    def __init__(self) -> None:
        super().__init__()
        self._start = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        if title := getattr(record, "step", None):
            print(f"{time.monotonic() - self._start:5.0f} s  {title}", flush=True)


@contextmanager
def showing_steps(log_path: Path) -> Iterator[None]:
    """Print only the title of each step that starts, and write all messages to `log_path`."""
    log_file = logging.FileHandler(log_path, "w", encoding="utf-8")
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
    """Logs in the stage's own process what its jobs have written through `relaying`."""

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


@contextmanager
def progress_bar(name: str, status_files: Sequence[Path]) -> Iterator[Callable[[], None]]:
    """Yields a function that redraws the bar from the jobs' status files."""
    if not sys.stderr.isatty():
        yield lambda: None
        return
    from tqdm import tqdm

    tqdm.monitor_interval = 0  # its thread must not exist when jobs are forked
    with tqdm(desc=name, leave=False) as bar:

        def redraw() -> None:
            states = []
            for path in status_files:
                with suppress(OSError, ValueError):
                    done, total, unit = path.read_text().split()
                    states.append((int(done), int(total)))
                    bar.unit = f" {unit}"
            bar.n = sum(done for done, _ in states)
            total_items = sum(total for _, total in states)
            bar.total = total_items * len(status_files) // len(states) if total_items else None
            bar.refresh()

        yield redraw
