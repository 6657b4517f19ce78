"""Kaldi's extended file names: files, offsets, standard streams and pipes."""

import codecs
import gzip
import hashlib
import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, cast

from isal import igzip, isal_zlib

from kaldi_ext.errors import KaldiExtError, OutputError, lack_of_space

Name = str | os.PathLike[str]  # a str may be a pipe or hold an offset; a Path is always a file
PARTIAL_NAME = ".{}.partial"  # of a file while it is being written
_GZIP_MAGIC = b"\x1f\x8b"
_OFFSET = re.compile(r"(.+):(\d{1,18})", re.DOTALL)
_LONGEST_NAME = 100  # bytes. File systems allow from 143 to 255


def plain_name(path: Path) -> str:
    """Spell a path so that it is not taken for an option, for `-`, or for a pipe by its start."""
    name = str(path)
    return os.path.join(os.curdir, name) if re.match(r"[-|\s]", name) else name


def short_name(name: str) -> str:
    """A stand-in for a file's name that leaves room to add to it."""
    encoded = os.fsencode(name)
    return name if len(encoded) <= _LONGEST_NAME else hashlib.sha256(encoded).hexdigest()[:20]


def printable(text: str) -> str:
    """Text that UTF-8 can hold. In a file's name, bytes that are no UTF-8 become escapes."""
    try:
        encoded = text.encode(errors="surrogateescape")
    except UnicodeEncodeError:
        encoded = text.encode(errors="backslashreplace")
    return encoded.decode(errors="backslashreplace")


@contextmanager
def open_input(name: Name) -> Iterator[IO[bytes]]:
    """Open a file, `file:offset`, `-` or `command |`. Gzip and byte-order marks are undone."""
    path, offset = name, None
    match = _OFFSET.fullmatch(name) if isinstance(name, str) else None
    if match and (os.path.exists(match[1]) or not os.path.exists(name)):
        path, offset = match[1], int(match[2])
    try:
        with ExitStack() as stack:
            stream: IO[bytes]
            if isinstance(name, str) and name.rstrip().endswith("|"):
                stream = stack.enter_context(_pipe(name.rstrip()[:-1], writing=False))
            elif name == "-":
                stream = sys.stdin.buffer
            else:
                stream = stack.enter_context(open(path, "rb"))
            if offset is None:
                stream = _unwrapped(stream, name)
            else:
                stream.seek(offset)
            yield stream
    except (gzip.BadGzipFile, isal_zlib.error, EOFError) as error:
        raise KaldiExtError(f"{name}: broken gzip data: {error}") from error
    except OSError as error:
        if error.filename != os.fspath(path):
            raise
        raise KaldiExtError(f"{path}: {error.strerror}") from error


def _unwrapped(stream: IO[bytes], name: Name) -> IO[bytes]:
    head = cast(io.BufferedReader, stream).peek(4)
    if head.startswith(_GZIP_MAGIC):
        stream = cast(IO[bytes], igzip.GzipFile(fileobj=stream))
        head = cast(gzip.GzipFile, stream).peek(4)
    if head.startswith(codecs.BOM_UTF8):
        stream.read(len(codecs.BOM_UTF8))
    elif head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-32" if head.startswith(codecs.BOM_UTF32_LE) else "utf-16"
        try:
            return io.BytesIO(stream.read().decode(encoding).encode())
        except UnicodeError as error:
            raise KaldiExtError(f"{name}: broken {encoding.upper()} text") from error
    return stream


@contextmanager
def open_output(name: Name) -> Iterator[IO[bytes]]:
    """Open a file, `-` or `| command`. A file appears whole or not at all, gzipped if `.gz`.

    A symbolic link is replaced, never written through.
    """
    if isinstance(name, str) and name.lstrip().startswith("|"):
        with _pipe(name.lstrip()[1:], writing=True) as stream:
            yield stream
    elif name == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    elif is_device(Path(name)):
        with open(name, "wb") as stream:
            yield stream
    else:
        with _replacing(Path(name)) as stream:
            if Path(name).suffix == ".gz":
                with igzip.GzipFile("", "wb", 1, stream, mtime=0) as packed:
                    yield cast(IO[bytes], packed)
            else:
                yield stream


def copy_file(source: Path, target: Path) -> None:
    """Copy the bytes alone: no link, and no read-only mode."""
    with open(source, "rb") as original, _replacing(target) as copy:
        shutil.copyfileobj(original, copy)


def is_device(path: Path) -> bool:
    is_descriptor = path.parent in (Path("/dev"), Path("/dev/fd"))
    return path.exists() and (is_descriptor or path.is_fifo() or path.is_char_device())


@contextmanager
def _replacing(path: Path) -> Iterator[IO[bytes]]:
    partial = path.parent / PARTIAL_NAME.format(f"{short_name(path.name)}.{os.getpid()}")
    try:
        with open(partial, "wb") as stream:
            yield stream
        os.replace(partial, path)
    except OSError as error:
        reason = lack_of_space(error) or error.strerror
        if error.filename not in (None, str(partial)) or not reason:
            raise
        raise OutputError(f"{path}: cannot write: {reason}") from error
    finally:
        with suppress(OSError):
            partial.unlink()


@contextmanager
def _pipe(command: str, writing: bool) -> Iterator[IO[bytes]]:
    """Run a shell pipeline, and fail if any part of it fails."""
    if not shutil.which("bash"):
        raise KaldiExtError(f"`{command.strip()}` needs bash, which is missing: give a plain file")
    with tempfile.TemporaryFile() as messages:
        process = subprocess.Popen(
            ["bash", "-o", "pipefail", "-c", command],
            stdin=subprocess.PIPE if writing else None,
            stdout=None if writing else subprocess.PIPE,
            stderr=messages,
        )
        stream = cast(IO[bytes], process.stdin if writing else process.stdout)
        problem: Exception | None = None
        try:
            yield stream
            while not writing and stream.read(1 << 20):
                pass  # the exit status counts only if the command can finish
            stream.close()
        except (KaldiExtError, BrokenPipeError) as error:
            problem = error
        finally:
            with suppress(BrokenPipeError):
                stream.close()
            status = process.wait()
        messages.seek(0)
        said = messages.read().decode(errors="replace")
        stopped_by_us = isinstance(problem, KaldiExtError) and status in (141, -13)
        if (status and not stopped_by_us) or isinstance(problem, BrokenPipeError):
            lines = said.strip().splitlines() or ["no message"]
            cause = next((line for line in lines if line.startswith("ERROR")), lines[-1])
            outcome = f"failed with status {status}" if status else "stopped reading"
            also = f" ({problem})" if isinstance(problem, KaldiExtError) else ""
            raise KaldiExtError(f"`{command.strip()}` {outcome}: {cause}{also}") from problem
        if problem:
            raise problem
        sys.stderr.write(said)
