"""Small files that all of Kaldi's directories have."""

import os
from collections.abc import Iterable
from itertools import islice
from pathlib import Path

from kaldi_ext.corpora.augmented import read_originals
from kaldi_ext.directories.kinds import kind_of_folder, refuse_packaged_model
from kaldi_ext.errors import KaldiExtError, require
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.formats.text import read_integer_lines, read_symbols, read_word_lists

_HEADER_LINES = 200  # queue.pl and slurm.pl list their environment first
MAX_JOBS = 100_000
RECORD = "kaldi_ext.json"
BORROWED_DIR = "borrowed"  # a pretrained network, which is large and never changes


def refuse_vosk_model(directory: Path) -> None:
    """Say what to run if `directory` is such a model or its zip, or lies or would lie in one."""
    if not directory.exists():
        parent = directory.parent
        if parent.is_file() or kind_of_folder(parent):
            refuse_packaged_model(parent)
    elif directory != Path() or kind_of_folder(directory):  # a recipe may well hold one
        refuse_packaged_model(directory)


def require_kaldi_files(directory: Path, *names: str) -> None:
    """Fail if a directory lacks files, with advice if it is a Vosk model in their place."""
    paths = [directory / name for name in names]
    if not all(path.exists() for path in paths):
        refuse_vosk_model(directory)
        require(directory, *paths)


def link_folder(source: Path, target: Path) -> None:
    """Copy a folder, by hard links where the file system has them."""
    target.mkdir(exist_ok=True)
    for path in source.iterdir():
        if path.is_dir():
            link_folder(path, target / path.name)
            continue
        try:
            os.link(path.resolve(), target / path.name)
        except OSError:
            copy_file(path, target / path.name)


def copy_existing(source: Path, names: Iterable[str], target: Path) -> None:
    """Copy those of the files and folders that the directory `source` has."""
    for name in names:
        if name == BORROWED_DIR and (source / name).is_dir():
            link_folder(source / name, target / name)
        elif (source / name).is_dir():
            (target / name).mkdir(exist_ok=True)
            copy_existing(source / name, os.listdir(source / name), target / name)
        elif (source / name).exists():
            copy_file(source / name, target / name)


def parent_dir(decode_dir: Path) -> Path:
    """Where a decode directory's model is: its parent by name, as `dirname` gives it."""
    return Path(os.path.normpath(decode_dir / ".."))


def read_count(path: Path, maximum: int = MAX_JOBS) -> int:
    """Read the number in a file like `num_jobs`."""
    rows = read_integer_lines(path)
    if len(rows) != 1 or len(rows[0]) != 1 or not 0 < rows[0][0] <= maximum:
        raise KaldiExtError(f"{path}: expected one number from 1 to {maximum}")
    return rows[0][0]


def numbered_files(directory: Path, pattern: str) -> list[Path]:
    """The files of all jobs, such as `ali.{}.gz`. Only `num_jobs` says how many there are."""
    counter = directory / "num_jobs"
    if not counter.exists():
        refuse_vosk_model(directory)
        if directory.is_file():
            raise KaldiExtError(f"{directory} is a file, and a directory is needed here")
        raise KaldiExtError(f"{counter} is missing: the directory is wrong or unfinished")
    paths = [directory / pattern.format(job + 1) for job in range(read_count(counter))]
    require(*paths)
    return paths


def logged_command(log: Path) -> str:
    """The command at the top of the log of one of Kaldi's jobs, or nothing if there is no log."""
    if not log.is_file():
        return ""
    with open(log, errors="replace") as stream:
        return " ".join(line for line in islice(stream, _HEADER_LINES) if line.startswith("#"))


def lattice_files(decode_dir: Path) -> list[Path]:
    return numbered_files(decode_dir, "lat.{}.gz")


def check_same_phones(first: Path, second: Path) -> None:
    """Compare two directories' `phones.txt`, without the disambiguation symbols.

    As in Kaldi, a model directory need not have the file.
    """
    paths = first / "phones.txt", second / "phones.txt"
    if all(path.exists() for path in paths):
        a, b = ({p for p in read_symbols(path).items() if p[1][0] != "#"} for path in paths)
        if a != b:
            number, name = min(a ^ b)
            raise KaldiExtError(f"{paths[0]} and {paths[1]} differ, first at {name} {number}")


def shared_utterances(first: Path, second: Path) -> set[str]:
    """The utterances of a data directory that another has too, by key, features or original."""

    def table(path: Path) -> dict[str, list[str]]:
        return read_word_lists(path) if path.exists() else {}

    keys, other_keys = table(first / "text").keys(), table(second / "text").keys()
    shared = keys & other_keys
    own, others = read_originals(first), read_originals(second)
    originals = {*others.values(), *other_keys}
    shared |= {key for key in keys if own.get(key, key) in originals}
    places = set(map(tuple, table(second / "feats.scp").values()))
    return shared | {k for k, place in table(first / "feats.scp").items() if tuple(place) in places}
