"""Moving the finished results of a run from `out` into place."""

import logging
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.streams import short_name
from kaldi_ext.runner.backup import back_up, fingerprints, read_ledger, write_ledger
from kaldi_ext.runner.disk import files_under, move, move_unless_taken, remove, sync

log = logging.getLogger("kaldi_ext")
# What a system puts into a volume or a folder that its user takes for empty.
_CLUTTER = {"lost+found", ".DS_Store", "$RECYCLE.BIN", "System Volume Information", "desktop.ini"}
WORK_DIR = ".kaldi-ext.work"  # it is wiped, so no folder of a user may have this name
_SIGNS_OF_A_STAGE = ("log", WORK_DIR, "final.mdl", "num_jobs")


class Layout(NamedTuple):
    """A kind of directory. It is finished exactly when it has `marker`.

    `owned` are patterns of what an earlier run may have left, and must not outlive it.
    `nested` are subdirectories of the same kind, in which users may keep things of their own.
    """

    marker: str
    owned: tuple[str, ...]
    nested: tuple[str, ...] = ()


def replace_results(out: Path, directory: Path, layout: Layout) -> None:
    """An earlier run's results go. Other files that are in the way are backed up."""
    written = fingerprints([out], out)
    earlier = read_ledger(directory)
    back_up(directory, _in_the_way(directory, out, layout), earlier)
    write_ledger(directory, earlier | written)  # a kill may leave files of both runs
    _replace_contents(directory, out, layout)
    write_ledger(directory, written)


def adopt(directory: Path, layout: Layout) -> None:
    """Count as the stage's own what a script that it called has added to its directory."""
    added = fingerprints(_owned(directory, layout), directory)
    write_ledger(directory, read_ledger(directory) | added)


def refuse_foreign_folder(directory: Path, layout: Layout) -> None:
    """Fail if results would displace files in a folder where no stage, ours or Kaldi's, has run."""
    if any(os.path.exists(directory / name) for name in _SIGNS_OF_A_STAGE):
        return
    if os.path.isdir(directory) and (in_the_way := _owned(directory, layout)):
        raise KaldiExtError(
            f"{in_the_way[0]} is in the way, and no stage wrote it: choose another output directory"
        )


def check_vacant(directory: Path, work: Path, shown: Path) -> None:
    """Fail unless `directory` holds only `work`, and what a killed run had begun to publish."""
    if not os.path.exists(directory):
        return
    if directory.is_dir():
        contents = _contents(directory, work)
        moved = read_ledger(work)
        if not contents or (moved and fingerprints(contents, directory) <= moved):
            return
    raise KaldiExtError(f"{shown} exists already: choose another name, or remove it")


def create_directory(out: Path, directory: Path, work: Path) -> None:
    """Move `out` into place as `directory`, or into it if it exists and is empty."""
    check_vacant(directory, work, directory)
    if not directory.exists():
        move(out, directory)
        sync(directory.parent)
        return
    # It may be a mount point or someone's working directory, so it has to stay.
    for path in _contents(directory, work):
        remove(path)
    write_ledger(work, fingerprints([out], out))
    if any(out.iterdir()):
        # Without their largest part, the results cannot pass for whole.
        largest = max(sorted(out.iterdir()), key=_size)
        _replace_contents(directory, out, Layout(largest.name, ()))


@contextmanager
def report_first(source: Path, report: Path) -> Iterator[None]:
    """Move `source`, if it exists, to `report` before the block publishes what it reports on.

    An earlier report may hold a user's corrections, so it gets a number and stays.
    """
    if os.path.lexists(report):
        names = (report.with_name(f"{report.name}.{number}") for number in count(1))
        aside = next(name for name in names if not os.path.lexists(name))
        move(report, aside)
        log.warning("%s was there before, and is now %s", report, aside)
    if not source.exists():
        yield
        return
    partial = report.with_name(f".{short_name(report.name)}.partial")
    remove(partial)
    try:
        shutil.move(source, partial)  # the work may be on another disk
        for path in *partial.rglob("*"), partial:
            sync(path)
        move(partial, report)
        yield
    except BaseException:
        for path in partial, report:
            with suppress(OSError):
                remove(path)
        raise


def add_files(out: Path, directory: Path) -> None:
    """Move each file of `out` into `directory`, unless its name is taken."""
    for path in list(files_under([out])):
        target = directory / path.relative_to(out)
        if not move_unless_taken(path, target):
            log.warning("%s exists, and is left as it is", target)
    sync(directory)


def _contents(directory: Path, work: Path) -> list[Path]:
    return [path for path in directory.iterdir() if path != work and path.name not in _CLUTTER]


def _size(path: Path) -> int:
    return sum(os.lstat(file).st_size for file in files_under([path]))


def _results(source: Path, layout: Layout) -> list[str]:
    """The names in `source`, but for the marker and the nested directories."""
    return sorted({path.name for path in source.iterdir()} - {layout.marker, *layout.nested})


def _owned(directory: Path, layout: Layout) -> list[Path]:
    return [path for pattern in layout.owned for path in sorted(directory.glob(pattern))]


def _in_the_way(directory: Path, source: Path, layout: Layout) -> list[Path]:
    """What publishing `source` removes, markers first."""
    paths = [directory / name / layout.marker for name in ("", *layout.nested)]
    paths += _owned(directory, layout)
    paths += [directory / name for name in _results(source, layout)]
    for name in layout.nested:
        if (source / name).exists():
            paths += _in_the_way(directory / name, source / name, layout)
    return paths


def _replace_contents(directory: Path, source: Path, layout: Layout) -> None:
    """Replace a directory's results. The marker goes first and returns last, so no mix has it."""
    for path in _in_the_way(directory, source, layout):
        remove(path)
    for name in layout.nested:
        if (source / name).exists():
            (directory / name).mkdir(exist_ok=True)
            _replace_contents(directory / name, source / name, layout)
    for name in [*_results(source, layout), layout.marker]:
        move(source / name, directory / name)
    sync(directory)
