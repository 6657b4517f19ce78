"""The one error that users are meant to see."""

import errno
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_EXTRA_OF = {"av": "vosk", "kaldi_native_fbank": "vosk", "vosk": "vosk", "torch": "nnet"}


class KaldiExtError(Exception):
    """The error for a missing, broken or mismatched input, or a failed job, in one line."""


class OutputError(KaldiExtError):
    """The error for an output that cannot be written. No input may be left out for it."""


def require(*paths: Path) -> None:
    for path in paths:
        if path.exists():
            continue
        if path.parent.is_file():
            raise KaldiExtError(f"{path.parent} is a file, and a directory is needed here")
        raise KaldiExtError(f"{path} is missing")


@contextmanager
def concerning(subject: object) -> Iterator[None]:
    """Put `subject`, a file or a key, in front of any KaldiExtError raised inside."""
    try:
        yield
    except OutputError:
        raise
    except KaldiExtError as error:
        raise KaldiExtError(f"{subject}: {error}") from error


def lack_of_space(error: BaseException) -> str | None:
    """The system's message, if `error` says that there was no room to write."""
    if isinstance(error, shutil.Error):  # from copying a tree: the messages of many errors
        reasons = (os.strerror(number) for number in _NO_ROOM)
        return next((reason for reason in reasons if reason in str(error)), None)
    if not isinstance(error, OSError):
        return None
    if error.errno in _NO_ROOM:
        return os.strerror(error.errno)
    if error.errno is None and re.search(r"requested and \d+ written", str(error)):  # numpy's
        return os.strerror(errno.ENOSPC)
    return None


@contextmanager
def naming_full_disk(output: object) -> Iterator[None]:
    """Blame `output` if there is no room: Python's own error may name the source of a copy."""
    try:
        yield
    except OSError as error:
        if reason := lack_of_space(error):
            raise OutputError(f"{output}: cannot write: {reason}") from error
        raise


def describe(error: BaseException) -> str:
    """One line for any failure."""
    message = str(error)
    if reason := lack_of_space(error):
        target = getattr(error, "filename2", None) or getattr(error, "filename", None)
        message = f"{target}: cannot write: {reason}" if target else f"cannot write: {reason}"
    elif isinstance(error, OSError) and error.strerror:
        message = f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    elif isinstance(error, ModuleNotFoundError) and error.name in _EXTRA_OF:  # a deferred import
        message = _missing_extra(_EXTRA_OF[error.name], "this", error)
    elif isinstance(error, MemoryError):
        message = f"out of memory. {error}"
    elif not isinstance(error, KaldiExtError):
        message = f"unexpected {type(error).__name__}: {error} (--traceback shows where)"
    return " ".join(message.splitlines())


def _missing_extra(extra: str, subject: object, error: ImportError) -> str:
    return (
        f"{subject} needs the extra {extra} ({error}):"
        f" install it with pip install 'kaldi-ext[{extra}]'"
    )


@contextmanager
def _needing_extra(extra: str, subject: object) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise KaldiExtError(_missing_extra(extra, subject, error)) from error


def needing_vosk(subject: object) -> AbstractContextManager[None]:
    """Name the extra to install if an import of Vosk or of the audio libraries fails."""
    return _needing_extra("vosk", subject)


def needing_nnet(subject: object) -> AbstractContextManager[None]:
    """Name the extra to install if an import that needs PyTorch fails."""
    return _needing_extra("nnet", subject)
