"""Work in threads of this process, with its progress and the time left."""

import logging
import os
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from tqdm import tqdm

log = logging.getLogger("kaldi_ext")
Item = TypeVar("Item")
Result = TypeVar("Result")
_THREAD_LIMITS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_MAX_THREADS = 8  # more would wait for Python's lock
_LOG_SECONDS = 15.0


def thread_count() -> int:
    """The cores that this process may use, within any limit that the user has set."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    settings = [os.environ.get(name, "") for name in _THREAD_LIMITS]
    limits = [int(setting) for setting in settings if setting.isdigit() and int(setting)]
    return min([cores or 1, _MAX_THREADS, *limits])


@contextmanager
def thread_pool() -> Iterator[ThreadPoolExecutor]:
    """On an error or an interrupt, work that has not begun is dropped."""
    pool = ThreadPoolExecutor(thread_count())
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def progress(title: str, total: int, done: int = 0) -> Iterator[Callable[[], object]]:
    """Yields a function to call after each step. It draws a bar, or else logs now and then."""
    if sys.stderr.isatty():
        with tqdm(desc=title, total=total, initial=done, leave=False) as bar:
            yield bar.update
        return
    started = logged = time.monotonic()
    done_before = done

    def advance() -> None:
        nonlocal done, logged
        done += 1
        now = time.monotonic()
        if now - logged >= _LOG_SECONDS and done < total:
            logged = now
            left = (now - started) * (total - done) / (done - done_before)
            log.info("%s: %d%%, %s left", title, 100 * done // total, tqdm.format_interval(left))

    yield advance


def map_in_threads(
    function: Callable[[Item], Result], items: Sequence[Item], title: str
) -> Iterator[Result]:
    """The results, in the order of the items."""
    with thread_pool() as pool, progress(title, len(items)) as advance:
        for result in pool.map(function, items):
            advance()
            yield result
