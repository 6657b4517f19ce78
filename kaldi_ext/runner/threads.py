"""Work in threads of this process."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

from kaldi_ext.runner.progress import progress
from kaldi_ext.runner.resources import thread_count

Item = TypeVar("Item")
Result = TypeVar("Result")


@contextmanager
def thread_pool(threads: int | None = None) -> Iterator[ThreadPoolExecutor]:
    """A pool of threads. On an error or an interrupt, work that has not begun is dropped."""
    pool = ThreadPoolExecutor(threads or thread_count())
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def map_in_threads(
    function: Callable[[Item], Result], items: Sequence[Item], title: str
) -> Iterator[Result]:
    """The results of `function` for the items, in their order, computed in threads."""
    with thread_pool() as pool, progress(title, len(items)) as advance:
        for result in pool.map(function, items):
            advance()
            yield result
