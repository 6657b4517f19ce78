"""Telling the files that a stage wrote from other people's, and keeping those recoverable."""

import hashlib
import logging
import os
import shutil
from collections.abc import Iterable
from itertools import count
from pathlib import Path

from kaldi_ext.formats.records import read_record, write_record
from kaldi_ext.runner.disk import files_under

log = logging.getLogger("kaldi_ext")

LEDGER = Path("log/written.json")
BACKUPS = ".backup"


def _fingerprint(path: Path, root: Path) -> str:
    with open(path, "rb") as file:
        return f"{hashlib.file_digest(file, 'sha256').hexdigest()} {path.relative_to(root)}"


def fingerprints(paths: Iterable[Path], root: Path) -> set[str]:
    """The content, and the name below `root`, of each file under `paths`."""
    return {_fingerprint(path, root) for path in files_under(paths) if not path.is_symlink()}


def read_ledger(directory: Path) -> set[str]:
    """The fingerprints of what stages wrote into `directory`."""
    path = directory / LEDGER
    return set(read_record(path).get("files", [])) if path.exists() else set()


def write_ledger(directory: Path, written: set[str]) -> None:
    (directory / LEDGER).parent.mkdir(exist_ok=True)
    write_record(directory / LEDGER, {"files": sorted(written)})


def back_up(directory: Path, doomed: Iterable[Path], written: set[str]) -> None:
    """Save in a new `.backup/<n>` whatever is under `doomed` and not among `written`."""
    foreign = [
        path
        for path in dict.fromkeys(files_under(doomed))
        if path.is_symlink() or _fingerprint(path, directory) not in written
    ]
    if not foreign:
        return
    places = (directory / BACKUPS / str(number) for number in count(1))
    backup = next(place for place in places if not place.exists())
    for path in foreign:
        _save(path, backup / path.relative_to(directory))
    log.warning(
        "%s had %d files of another origin in the way, such as %s: they are now in %s",
        *(directory, len(foreign), foreign[0].name, backup),
    )


def _save(path: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    if not path.is_file():  # a link to a directory, or to nothing
        target.symlink_to(path.resolve())
    elif path.is_symlink():
        shutil.copy2(path, target)
    else:
        try:
            os.link(path, target)
        except OSError:  # not every file system has hard links
            shutil.copy2(path, target)
