"""What a run takes from a machine that it shares: cores, and time."""

import importlib
import os
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_info, threadpool_limits

_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
_MAX_THREADS = 8  # more would wait for Python's lock
_processor_limits: list[int] = []  # the --nj of each running stage


@contextmanager
def limited_processors(count: int | None) -> Iterator[None]:
    """Keep the block's jobs and threads to `count` processors, with one BLAS thread in each."""
    if not count:
        yield
        return
    importlib.import_module("scipy.linalg")  # its BLAS, which numba shares, must be there to limit
    _processor_limits.append(count)
    try:
        with threadpool_limits(1, "blas"):
            yield
    finally:
        _processor_limits.remove(count)


def processor_limit() -> int | None:
    """The --nj of the running stage, if it was given."""
    return min(_processor_limits, default=None)


def usable_cores() -> int:
    """The cores that this process may run on, within --nj."""
    has_affinity = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1
    return min([cores, *_processor_limits])


def _limits_set_by_user() -> list[int]:
    settings = (os.environ.get(name, "").partition(",")[0].strip() for name in _THREAD_VARIABLES)
    return [int(setting) for setting in settings if setting.isdecimal() and int(setting)]


def thread_count() -> int:
    """The number of Python threads to work in: the usable cores, within the user's limits."""
    return min(usable_cores(), _MAX_THREADS, *_limits_set_by_user())


def allowed_threads() -> int:
    """The number of BLAS threads: one, or else the lowest limit in the user's environment.

    BLAS threads wait for each other, so on busy cores several are much slower than one.
    """
    asked = _limits_set_by_user()
    if not asked:
        return 1
    pools = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    return min(asked + pools)


class WorkClock:
    """A clock that stands still while all jobs wait in a cluster's queue."""

    def __init__(self) -> None:
        self._queued_seconds = 0.0

    def now(self) -> float:
        return time.monotonic() - self._queued_seconds

    def discount_queue(self, seconds: float, spans: Iterable[tuple[float, float]]) -> None:
        """Stop the work clock for those of a launcher's `seconds` that lie outside `spans`."""
        working, covered_until = 0.0, 0.0
        for start, end in sorted(spans):
            working += max(end - max(start, covered_until), 0)
            covered_until = max(covered_until, end)
        self._queued_seconds += max(seconds - working, 0)


work_clock = WorkClock()
