"""Copying a model, so that the copy says nothing that was true only of the original."""

import logging
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from kaldi_ext.directories.chain.privacy import NOTES_DIR
from kaldi_ext.errors import OutputError
from kaldi_ext.formats.streams import copy_file, open_output

log = logging.getLogger("kaldi_ext")
_LITTER = {"__MACOSX", ".DS_Store", "Thumbs.db", "desktop.ini", ".git", ".cache"}
_ERROR_RATE = re.compile(rb"accura|\b[WC]ERs?\b|error[ -]rate|word errors", re.IGNORECASE)
_FIGURE = re.compile(rb"\d[.,]\d|\d ?%")
_STILL_TRUE = re.compile(rb"copyright|licen[cs]e|speed|latency|version", re.IGNORECASE)


def is_litter(name: str) -> bool:
    """Whether a file is what file managers, archivers and downloaders leave in a folder."""
    return name in _LITTER or name.startswith("._")


def files_in(path: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """The file `path`, or all files below it. Links are followed, but not into a circle."""
    if path.is_file():
        yield path
    elif not path.is_dir():
        log.warning("%s is not copied, since it is no file and leads to none", path)
    elif path.resolve() not in above:
        for child in sorted(path.iterdir()):
            if not is_litter(child.name):
                yield from files_in(child, above | {path.resolve()})


def whole_model(root: Path) -> Iterator[Path]:
    """The files of a folder that holds only a model, without the notes on its making."""
    return (path for path in files_in(root) if not path.is_relative_to(root / NOTES_DIR))


def copy_files(root: Path, files: Iterable[Path], target: Path) -> None:
    """Copy the contents of files alone, so that nothing stays read-only or a link."""
    for path in list(files):
        copy = target / path.relative_to(root)
        make_folder(copy.parent)
        copy_file(path, copy)


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OutputError(f"{path}: cannot write: {error.strerror}") from error


def mark_as_changed(copy: Path, note: str) -> None:
    """End the README of a copy with `note`, and remove the original's error rates from it.

    Its other lines keep their bytes, since they hold the copyright and may be in any encoding.
    """
    readmes = (path for path in sorted(copy.iterdir()) if path.stem.upper() == "README")
    for path in filter(Path.is_file, readmes):
        kept = b"\n".join(_without_error_rates(path.read_bytes().splitlines())).rstrip()
        with open_output(path) as stream:
            stream.write(kept + b"\n\n" + note.encode(errors="replace") + b"\n")


def _without_error_rates(lines: Iterable[bytes]) -> Iterator[bytes]:
    """A README's lines without error rates, or the figures under a heading like `Accuracy:`."""
    follows_heading = False
    for line in lines:
        has_figure = bool(_FIGURE.search(line))
        is_heading = line.rstrip().endswith(b":") or len(line.split()) <= 3
        is_rule = not line.strip(b" |:=-")  # of a table, or a blank line
        if _ERROR_RATE.search(line) and (has_figure or is_heading or line.startswith(b"|")):
            follows_heading = True
        elif follows_heading and is_rule:
            if not line.strip():
                yield line
        elif not follows_heading or not has_figure or _STILL_TRUE.search(line):
            follows_heading = False
            yield line
