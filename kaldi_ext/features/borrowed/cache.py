"""The folder in which all runs keep the layers of borrowed networks, and its size."""

import math
import os
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.errors import KaldiExtError

CACHE_VARIABLE = "KALDI_EXT_CACHE"
SIZE_VARIABLE = "KALDI_EXT_CACHE_GB"
DEFAULT_GIGABYTES = 20
_RECENT_SECONDS = 3600  # a file that was used since then may belong to a run in progress
# The folder may be one that the user keeps other things in. These names alone are ours.
_NETWORK_NAME = re.compile(r"\d+-[0-9a-f]{1,24}")
_FILE_NAME = re.compile(r"\.?[0-9a-f]{32}-\d+\.npy(\.\d+\.partial)?")


def cache_dir() -> Path:
    if given := os.environ.get(CACHE_VARIABLE):
        return Path(given)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "kaldi-ext")


def cache_limit() -> float:
    """In bytes."""
    given = os.environ.get(SIZE_VARIABLE) or str(DEFAULT_GIGABYTES)
    try:
        gigabytes = float(given)
    except ValueError:
        gigabytes = math.nan
    if not gigabytes >= 0:
        raise KaldiExtError(f"{SIZE_VARIABLE} is {given!r}: give a number of gigabytes, or inf")
    return 1e9 * gigabytes


def mark_used(path: Path) -> None:
    """A file's date is that of its last use. Another user's file keeps its own."""
    with suppress(OSError):
        os.utime(path)


class _CachedFile(NamedTuple):
    last_used: float
    size: int
    path: str


def _entries(folder: str | Path) -> list[os.DirEntry[str]]:
    """Nothing for a file, or for a folder that has just been deleted."""
    with suppress(OSError), os.scandir(folder) as entries:
        return list(entries)
    return []


def _cached_files(directory: Path) -> Iterator[_CachedFile]:
    networks = [entry for entry in _entries(directory) if _NETWORK_NAME.fullmatch(entry.name)]
    for layer in (layer for network in networks for layer in _entries(network.path)):
        for entry in _entries(layer.path):
            if _FILE_NAME.fullmatch(entry.name):
                with suppress(OSError):
                    status = entry.stat()
                    yield _CachedFile(status.st_mtime, status.st_size, entry.path)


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
