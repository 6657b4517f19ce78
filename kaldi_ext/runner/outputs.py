"""Refusing, before any work, an output that could not be written or would harm an input."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path

from kaldi_ext.errors import KaldiExtError, OutputError
from kaldi_ext.formats.streams import is_device
from kaldi_ext.runner.identity import files_of

_LONGEST_INNER_PATH = 80  # characters that a stage may add to the path of its work


def real_path(path: Path) -> Path:
    """A path made absolute, without links. Unlike `Path.resolve`, it fails on no loop."""
    return Path(os.path.realpath(path))


@contextmanager
def _refusing(output: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        is_blocked = isinstance(error, FileExistsError | NotADirectoryError)
        cause = "a file is in the way" if is_blocked else error.strerror
        raise OutputError(f"{output}: cannot write: {cause}. Choose another output") from error


@contextmanager
def writable_folder(folder: Path, output: Path) -> Iterator[None]:
    """Make `folder` and try it. Afterwards it goes if it is empty, as do parents made for it."""
    folder = real_path(folder)
    new_parents = list(takewhile(lambda path: not os.path.lexists(path), folder.parents))
    try:
        with _refusing(output):
            folder.mkdir(parents=True, exist_ok=True)
            with suppress(FileNotFoundError):
                output.stat()  # fails for a name that is too long, and for a loop of links
            _try_writing(folder)
        yield
    finally:
        for path in folder, *new_parents:
            with suppress(OSError):
                path.rmdir()


def _try_writing(folder: Path) -> None:
    long_name = ".".ljust(_LONGEST_INNER_PATH, "x")
    with tempfile.NamedTemporaryFile(buffering=0, prefix=long_name, dir=folder) as probe:
        probe.write(b"\n")


def check_output_file(path: Path) -> None:
    """Check that a file can be written after long work, and make its folder."""
    with _refusing(path):
        if path.is_dir():
            raise OutputError(f"{path} is a folder: give the name of a file")
        if is_device(path):
            return
        real_path(path.parent).mkdir(parents=True, exist_ok=True)
        with suppress(FileNotFoundError):
            path.stat()
        _try_writing(path.parent)


def refuse_input_as_output(directory: Path, nested: Iterable[str], inputs: Iterable[Path]) -> None:
    output = real_path(directory)
    for source in inputs:
        if real_path(source) in (output, *(output / name for name in nested)):
            raise KaldiExtError(f"{source} is an input too: choose another output directory")
        for path in files_of(source):
            if path.is_symlink() and real_path(path).parent == output:
                raise KaldiExtError(
                    f"the input {path} links into {directory}: choose another output"
                )
