"""The cache that a user's runs share: borrowed networks' layers, teachers, and their labels.

Layers and labels tell what was said, so they are private, and bounded in size and in age.
"""

import math
import os
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.runner.disk import is_shared, make_private, remove

CACHE_VARIABLE = "KALDI_EXT_CACHE"
SIZE_VARIABLE = "KALDI_EXT_CACHE_GB"
DEFAULT_GIGABYTES = 20
_RECENT_SECONDS = 3600  # a file that was used since then may belong to a run in progress
_KEPT_DAYS = 30  # after a file's last use
_LABELS = "labels"
_TEACHERS = "teachers"
_TEACHING_VERSION = 2  # to be raised if a teacher would give other labels for the same audio
# The folder may be one that the user keeps other things in. These names alone are ours.
_NETWORK_NAME = re.compile(r"\d+-[0-9a-f]{1,24}")
_TEACHER_NAME = re.compile(r"(?:v(?P<version>\d+)-)?[0-9a-f]{24}(-[a-z]*)?")
_FILE_NAME = re.compile(r"\.?[0-9a-f]{32}(-\d+\.npy|\.json)(\.\d+\.partial)?")


def cache_dir() -> Path:
    if given := os.environ.get(CACHE_VARIABLE):
        return Path(given)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "kaldi-ext")


def cache_limit() -> float:
    """The most bytes that the cache may hold."""
    given = os.environ.get(SIZE_VARIABLE) or str(DEFAULT_GIGABYTES)
    try:
        gigabytes = float(given)
    except ValueError:
        gigabytes = math.nan
    if not gigabytes >= 0:
        raise KaldiExtError(f"{SIZE_VARIABLE} is {given!r}: give a number of gigabytes, or inf")
    return 1e9 * gigabytes


def teacher_folder(digest: str) -> Path:
    """The place of a converted teacher."""
    return cache_dir().absolute() / _TEACHERS / f"v{_TEACHING_VERSION}-{digest}"


def label_folder(digest: str) -> Path:
    """The place of a teacher's labels."""
    return cache_dir().absolute() / _LABELS / f"v{_TEACHING_VERSION}-{digest}"


def mark_used(path: Path) -> None:
    """Set a file's date to now, since the cache takes it for that of the last use."""
    with suppress(OSError):
        os.utime(path)


class _CachedFile(NamedTuple):
    """A file of the cache. Layers sort first for deletion, being larger and quicker to make."""

    is_label: bool
    last_used: float
    size: int
    path: str


def _entries(folder: str | Path) -> list[os.DirEntry[str]]:
    """A folder's entries. There are none for a file, or for a folder that was just deleted."""
    with suppress(OSError), os.scandir(folder) as entries:
        return list(entries)
    return []


def _our_folders(parent: Path, name: re.Pattern[str]) -> list[Path]:
    return [Path(x.path) for x in _entries(parent) if name.fullmatch(x.name) and x.is_dir()]


def _speech_folders(directory: Path) -> list[Path]:
    """The folder of each network's layers, and of each teacher's labels."""
    return _our_folders(directory, _NETWORK_NAME) + _our_folders(directory / _LABELS, _TEACHER_NAME)


def _cached_files(directory: Path) -> Iterator[_CachedFile]:
    for part in (part for folder in _speech_folders(directory) for part in _entries(folder)):
        for entry in _entries(part.path):
            if _FILE_NAME.fullmatch(entry.name):
                with suppress(OSError):
                    status = entry.stat()
                    is_label = ".json" in entry.name
                    yield _CachedFile(is_label, status.st_mtime, status.st_size, entry.path)


def _is_outdated(teacher: Path) -> bool:
    match = _TEACHER_NAME.fullmatch(teacher.name)
    return int((match and match["version"]) or 1) < _TEACHING_VERSION


def tidy(directory: Path) -> None:
    """Make the cache private, whichever release filled it, and delete what is outdated or old."""
    for folder in _speech_folders(directory):
        if is_shared(folder):
            for path in *folder.rglob("*"), folder:
                make_private(path)
    for kind in _LABELS, _TEACHERS:
        for folder in filter(_is_outdated, _our_folders(directory / kind, _TEACHER_NAME)):
            with suppress(OSError):
                remove(folder)
    if all(_TEACHER_NAME.fullmatch(entry.name) for entry in _entries(directory / _LABELS)):
        make_private(directory / _LABELS)
    oldest = time.time() - _KEPT_DAYS * 86400
    for file in _cached_files(directory):
        if file.last_used < oldest:
            with suppress(OSError):
                os.unlink(file.path)


def prune(directory: Path, limit: float) -> bool:
    """Delete the least recently used files beyond `limit` bytes. True if one was recent.

    It takes no lock: a run that misses a file computes it again.
    """
    files = sorted(_cached_files(directory))
    excess = sum(file.size for file in files) - limit
    recently = time.time() - _RECENT_SECONDS
    lost_recent = False
    for file in files:
        if excess <= 0:
            break
        is_recent = file.last_used > recently
        if is_recent and file.path.endswith(".partial"):
            continue  # another run is writing it
        excess -= file.size
        with suppress(OSError):
            os.unlink(file.path)
            lost_recent = lost_recent or is_recent
    return lost_recent
