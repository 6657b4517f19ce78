"""Locking, flushing, moving and removing the files of a run, on any system."""

import errno
import gc
import os
import shutil
import stat
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.streams import copy_file

_LOCK_PATIENCE = 3.0  # seconds: a killed run takes a moment to end
_MOVE_PAUSES = (0.0, 0.2, 1.0)  # seconds
_OTHERS = stat.S_IRWXG | stat.S_IRWXO
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)  # on some network file systems


@contextmanager
def locked(lock_file: Path, directory: Path) -> Iterator[None]:
    """Keep other runs out of `directory`. The lock ends with the process, however that ends."""
    with warnings.catch_warnings(action="ignore"):  # it warns if it lacks the system's own locks
        import filelock

    lock = filelock.FileLock(lock_file)
    try:
        lock.acquire(timeout=_LOCK_PATIENCE)
    except filelock.Timeout:
        # Where the system has no locks, one that was left on another machine stays.
        remedy = f"wait for it, or if there is none, remove {lock_file}"
        raise KaldiExtError(f"{directory}: another run is writing here: {remedy}") from None
    except NotImplementedError:
        pass
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
    try:
        yield
    finally:
        with suppress(OSError):  # on Windows the file is still open, and the release removes it
            lock_file.unlink()
        lock.release()


@contextmanager
def locked_if_free(lock_file: Path) -> Iterator[bool]:
    """Take a lock if it is free, and give whether it was. If the system cannot tell, no."""
    with warnings.catch_warnings(action="ignore"):
        import filelock

    with ExitStack() as stack:
        try:
            stack.enter_context(filelock.FileLock(lock_file).acquire(timeout=0))
            is_held = True
        except (OSError, RuntimeError):  # such as a timeout, or no locks
            is_held = False
        yield is_held


def is_shared(path: Path) -> bool:
    """Whether other users have any right to a path."""
    with suppress(OSError):
        return bool(path.stat().st_mode & _OTHERS)
    return False


def make_private(path: Path) -> None:
    """Take away the rights of other users, if the file system has such rights."""
    if is_shared(path) and not path.is_symlink():
        with suppress(OSError):
            path.chmod(stat.S_IMODE(path.stat().st_mode) & ~_OTHERS)


def make_private_folder(folder: Path) -> None:
    """Make a folder that only its user can enter, as are the parents that it lacks."""
    for path in *reversed(folder.parents), folder:
        if not os.path.lexists(path):
            path.mkdir(stat.S_IRWXU, exist_ok=True)


def files_under(paths: Iterable[Path]) -> Iterator[Path]:
    """The files under these paths. Links count as files, and are not followed."""
    for path in paths:
        if path.is_symlink() or path.is_file():
            yield path
        elif path.is_dir():
            yield from files_under(sorted(path.iterdir()))


def sync(path: Path) -> None:
    """Have a file's bytes, or a directory's names, reach the disk."""
    if path.is_dir():
        with suppress(OSError):  # Windows cannot, nor can every file system
            _flush(path, os.O_RDONLY)
    elif path.is_file():
        with suppress(PermissionError):  # Windows flushes only what is open for writing
            _flush(path, os.O_RDWR)


def _flush(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def move(source: Path, target: Path) -> None:
    """Rename a path. Windows refuses while an array maps a file, or a virus scanner reads it."""
    for pause in _MOVE_PAUSES:
        with suppress(PermissionError):
            return os.replace(source, target)
        gc.collect()
        time.sleep(pause)
    os.replace(source, target)


def move_unless_taken(source: Path, target: Path) -> bool:
    """Move a file, and make its folders. If `target` exists, change nothing and return False."""
    sync(source)
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        os.link(source, target)  # unlike a rename, it never replaces
    except OSError:  # the name is taken, or this file system has no hard links
        if os.path.lexists(target):
            return False
        _move_across_disks(source, target)
    source.unlink(missing_ok=True)
    return True


def _move_across_disks(source: Path, target: Path) -> None:
    try:
        move(source, target)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        copy_file(source, target)


def remove(path: Path) -> None:
    """Remove a file, a link or a directory with all that it holds, if it exists."""
    if not path.is_dir() or path.is_symlink():
        path.unlink(missing_ok=True)
        return
    try:
        shutil.rmtree(path)
    except PermissionError:
        gc.collect()  # as in `move`
        for part in path, *path.rglob("*"):
            if not part.is_symlink():
                part.chmod(stat.S_IRWXU)  # a copy of a read-only input is read-only
        shutil.rmtree(path)
