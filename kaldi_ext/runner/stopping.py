"""Cleaning up after a run that is stopped: by itself on a signal, or by a later run if killed."""

import os
import signal
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.records import read_record, to_json
from kaldi_ext.runner.disk import locked, locked_if_free, remove

_PREFIX = "kaldi-ext-scratch-"
_LOCK = "lock"
_FILES = "files"  # made once the lock is held, so a folder with it and a free lock is abandoned
_ELSEWHERE = "elsewhere.json"
_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_own_folders: set[Path] = set()  # some file systems never refuse a process its own lock


class _Stopped(KeyboardInterrupt):
    """The exception that SIGTERM and SIGHUP raise."""


@contextmanager
def unwinding_on_signals() -> Iterator[None]:
    """Let SIGTERM and SIGHUP leave the block as Ctrl-C does, and then end the process.

    A signal that is ignored, as under nohup, or that the program handles itself, is left alone.
    """
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [x for x in _SIGNALS if is_main and signal.getsignal(x) == signal.SIG_DFL]
    process = os.getpid()
    received: list[int] = []

    def end(number: int) -> None:
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    def stop(number: int, _: object) -> None:
        if os.getpid() != process:  # a fork, whose parent cleans up
            end(number)
        if not received:  # a second signal must not cut the cleaning short
            received.append(number)
            raise _Stopped

    for number in numbers:
        signal.signal(number, stop)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)
        if received:
            end(received[0])


@contextmanager
def temporary_folder() -> Iterator[Path]:
    """A private folder among the system's temporary files, which goes however the run ends."""
    sweep()
    with unwinding_on_signals():
        root = Path(tempfile.mkdtemp(prefix=_PREFIX))
        _own_folders.add(root)
        try:
            with locked(root / _LOCK, root):
                (root / _FILES).mkdir()
                yield root / _FILES
        finally:
            with suppress(OSError):  # then a later run sweeps it
                remove(root)
            _own_folders.discard(root)


@contextmanager
def swept_if_killed(paths: Sequence[Path], lock_file: Path) -> Iterator[None]:
    """Have a later run remove `paths` if the block is killed, unless `lock_file` is held."""
    note = {"lock": lock_file.absolute(), "paths": [path.absolute() for path in paths]}
    with ExitStack() as stack:
        with suppress(OSError):  # a full temporary folder is no reason to stop this run
            folder = stack.enter_context(temporary_folder())
            note_file = folder.with_name(_ELSEWHERE)
            # It goes while the folder is locked, or another run could take this one for killed.
            stack.callback(note_file.unlink, missing_ok=True)
            note_file.write_bytes(to_json(note).encode())
        yield


def sweep() -> None:
    """Remove what this user's killed runs have left, and nothing of a run that is alive."""
    for root in set(Path(tempfile.gettempdir()).glob(f"{_PREFIX}*")) - _own_folders:
        with suppress(OSError):
            if _is_users(root) and (root / _FILES).is_dir():
                with locked_if_free(root / _LOCK) as is_abandoned:
                    if not is_abandoned:
                        continue
                    _sweep_elsewhere(root / _ELSEWHERE)
                remove(root)


def _is_users(folder: Path) -> bool:
    """Whether a folder is this user's. Windows has a temporary folder for each user."""
    is_own = not hasattr(os, "getuid") or folder.lstat().st_uid == os.getuid()
    return is_own and not folder.is_symlink()


def _sweep_elsewhere(note_file: Path) -> None:
    with suppress(KaldiExtError, OSError):  # most folders have no note
        note = read_record(note_file)
        if Path(note["lock"]).parent.is_dir():
            with locked_if_free(Path(note["lock"])) as is_idle:
                for path in note["paths"] if is_idle else ():
                    remove(Path(path))
