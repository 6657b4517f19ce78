"""The one error that users are meant to see."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class KaldiExtError(Exception):
    """An input is missing, broken or mismatched, or a job failed. The message is one line."""


def require(*paths: Path) -> None:
    for path in paths:
        if not path.exists():
            raise KaldiExtError(f"{path} is missing")


@contextmanager
def concerning(subject: object) -> Iterator[None]:
    """Put `subject`, a file or a key, in front of any KaldiExtError raised inside."""
    try:
        yield
    except KaldiExtError as error:
        raise KaldiExtError(f"{subject}: {error}") from error


def describe(error: BaseException) -> str:
    """One line for any failure."""
    message = str(error)
    if isinstance(error, OSError) and error.strerror:
        message = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    elif isinstance(error, MemoryError):
        message = f"out of memory. {error}"
    elif not isinstance(error, KaldiExtError):
        message = f"unexpected {type(error).__name__}: {error} (--traceback shows where)"
    return " ".join(message.splitlines())


@contextmanager
def needing_nnet(subject: object) -> Iterator[None]:
    """For the imports of PyTorch and the rest, which the base install lacks."""
    try:
        yield
    except ImportError as error:
        raise KaldiExtError(
            f"{subject} needs the extra nnet ({error}):"
            " install it with pip install 'kaldi-ext[nnet]'"
        ) from error
