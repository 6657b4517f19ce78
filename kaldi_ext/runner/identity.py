"""Whether a run has the same inputs and options as an earlier one."""

import glob
import hashlib
import os
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, NamedTuple
from zlib import crc32

from kaldi_ext.formats.records import to_json
from kaldi_ext.options.base import Options

# Folders that are read with their parent.
_PARTS = ("phones", "members", "speakers", "front_network", "borrowed", "am", "ivector")
_UNWATCHED_OPTIONS = {"stage": 0, "cmd": "", "nj": None, "num_threads": 1}
# Where a run resumes by itself, these say only how it is run, or what follows its work.
_NOT_OF_THE_WORK = ("stage", "cmd", "nj", "export", "fail_if_rejected")
_STAMPED_BYTES = 1 << 16


def files_of(source: Path) -> list[Path]:
    """The file itself, or those that belong to an input directory."""
    if not source.is_dir():
        return [source] if source.is_file() else []
    nested = (path for part in _PARTS for path in (source / part).rglob("*"))
    return sorted(path for path in (*source.iterdir(), *nested) if path.is_file())


def _named_by(options: Options, unwatched: Collection[str] = _UNWATCHED_OPTIONS) -> Iterator[Path]:
    """What the options name: as a path, in an rspecifier, or as a word of a pipe."""
    for spec in fields(options):  # type: ignore[arg-type]
        if spec.name in unwatched:
            continue
        value = getattr(options, spec.name)
        if isinstance(value, Path):  # a caller may give one for a string
            yield value
        if isinstance(value, tuple):  # an option that is repeated
            yield from map(Path, value)
        is_free_text = isinstance(value, str) and not spec.metadata["choices"]
        if not is_free_text or value == spec.default:
            continue
        name = re.sub(r"^([a-z]+,)*(ark|scp)(,[a-z]+)*:", "", value)
        if name.rstrip().endswith("|"):
            patterns = re.split(r"[\s|<'\"]+|\b(?:ark|scp)[a-z,]*:", name)
        else:
            patterns = [glob.escape(name)]
        for pattern in patterns:
            yield from map(Path, sorted(glob.glob(pattern.replace("JOB", "*"))))


def _all_files_of(source: Path) -> list[Path]:
    """An input's files, but for hidden folders, which hold the work of this run and others."""
    if not source.is_dir():
        return files_of(source)
    files = []
    for parent, folders, names in os.walk(source):
        folders[:] = [name for name in folders if not name.startswith(".")]
        files += [Path(parent, name) for name in names]
    return sorted(filter(Path.is_file, files))


def _digest(facts: Any) -> str:
    return hashlib.sha256(to_json(facts).encode()).hexdigest()


def identify(inputs: Iterable[Path], options: Options) -> str:
    """A digest of the options, and of the names, sizes and dates of all input files.

    A directory counts without the subdirectories in which other stages write.
    """
    facts: list[Any] = [asdict(options) | _UNWATCHED_OPTIONS]  # type: ignore[call-overload]
    for source in *inputs, *_named_by(options):
        for path in files_of(source):
            facts.append((path, path.stat().st_size, path.stat().st_mtime_ns))
    return _digest(facts)


def _stamp(path: Path) -> str:
    """A file's size, date and first bytes. Files from one archive may differ only in the last."""
    status = path.stat()
    checksum = 0
    with suppress(OSError), open(path, "rb") as stream:  # its reader reports an unreadable one
        checksum = crc32(stream.read(_STAMPED_BYTES))
    return f"{status.st_size} {status.st_mtime_ns} {checksum}"


class RunInputs(NamedTuple):
    """All that a run's work depends on: its options as JSON, and a stamp of each input file.

    work: the folder of the work, which may hold its own paths.
    """

    options: dict[str, str]
    files: dict[str, str]
    work: str

    @classmethod
    def of(cls, inputs: Iterable[Path], options: Options, work: Path) -> "RunInputs":
        """A run's inputs: every file under `inputs`, and those that the options name."""
        values = asdict(options).items()  # type: ignore[call-overload]
        watched = {name: to_json(value) for name, value in values if name not in _NOT_OF_THE_WORK}
        sources = [*inputs, *_named_by(options, _NOT_OF_THE_WORK)]
        roots = dict.fromkeys(map(os.path.realpath, sources))
        files = dict.fromkeys(path for root in roots for path in _all_files_of(Path(root)))
        return cls(watched, {str(path): _stamp(path) for path in files}, os.path.realpath(work))

    @property
    def digest(self) -> str:
        return _digest(self._asdict())

    def change_since(self, earlier: "RunInputs") -> str:
        """The first difference, as a clause."""
        for name, value in self.options.items():
            if earlier.options.get(name) != value:
                return f"--{name.replace('_', '-')} has changed"
        for path, stamp in self.files.items():
            if earlier.files.get(path) != stamp:
                return f"{path} has changed" if path in earlier.files else f"{path} is new"
        for path in earlier.files:
            if path not in self.files:
                return f"{path} is no longer an input"
        return "the output has moved" if self.work != earlier.work else "the inputs have changed"
