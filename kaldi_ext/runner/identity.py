"""Whether a run has the same inputs and options as an earlier one."""

import glob
import hashlib
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

from kaldi_ext.formats.records import to_json
from kaldi_ext.options.base import Options

# Folders that are read with their parent.
_PARTS = ("phones", "members", "speakers", "front_network", "borrowed", "am", "ivector")
_UNWATCHED_OPTIONS = {"stage": 0, "cmd": ""}


def files_of(source: Path) -> list[Path]:
    """The file itself, or those that belong to an input directory."""
    if not source.is_dir():
        return [source] if source.is_file() else []
    nested = (path for part in _PARTS for path in (source / part).rglob("*"))
    return sorted(path for path in (*source.iterdir(), *nested) if path.is_file())


def _named_by(options: Options) -> Iterator[Path]:
    """What the options name: as a path, in an rspecifier, or as a word of a pipe."""
    for spec in fields(options):  # type: ignore[arg-type]
        value = getattr(options, spec.name)
        if isinstance(value, Path):  # a caller may give one for a string
            yield value
        if isinstance(value, tuple):  # an option that is repeated
            yield from map(Path, value)
        is_free_text = isinstance(value, str) and not spec.metadata["choices"]
        if not is_free_text or value == spec.default or spec.name in _UNWATCHED_OPTIONS:
            continue
        name = re.sub(r"^([a-z]+,)*(ark|scp)(,[a-z]+)*:", "", value)
        if name.rstrip().endswith("|"):
            patterns = re.split(r"[\s|<'\"]+|\b(?:ark|scp)[a-z,]*:", name)
        else:
            patterns = [glob.escape(name)]
        for pattern in patterns:
            yield from map(Path, sorted(glob.glob(pattern.replace("JOB", "*"))))


def _all_files_of(source: Path) -> list[Path]:
    """Hidden folders are passed over: they hold the work of this run and of others."""
    if not source.is_dir():
        return files_of(source)
    files = []
    for parent, folders, names in os.walk(source):
        folders[:] = [name for name in folders if not name.startswith(".")]
        files += [Path(parent, name) for name in names]
    return sorted(filter(Path.is_file, files))


def identify(inputs: Iterable[Path], options: Options, is_deep: bool = False) -> str:
    """A digest of the options, and of the names, sizes and dates of all input files.

    Unless `is_deep`, a directory counts without the subdirectories in which other stages write.
    """
    facts: list[Any] = [asdict(options) | _UNWATCHED_OPTIONS]  # type: ignore[call-overload]
    for source in *inputs, *_named_by(options):
        for path in _all_files_of(source) if is_deep else files_of(source):
            facts.append((path, path.stat().st_size, path.stat().st_mtime_ns))
    return hashlib.sha256(to_json(facts).encode()).hexdigest()
