"""Models as zip files."""

import lzma
import re
import shutil
import stat
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from kaldi_ext.directories.chain.copying import is_litter, make_folder, whole_model
from kaldi_ext.errors import KaldiExtError, OutputError
from kaldi_ext.formats.streams import open_output

_MAX_FILES = 10_000
_MAX_GROWTH = 50  # models shrink to a half or a quarter
_ALWAYS_UNPACKED_BYTES = 1 << 26
_BLOCK_BYTES = 1 << 20
_IS_ENCRYPTED = 1
_FIRST_DATE = (1980, 1, 1, 0, 0, 0)  # of all files, so that one model always gives the same zip
_BROKEN = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, ValueError)


def _parts(member: zipfile.ZipInfo) -> list[str]:
    """The parts of a member's path, which some of Windows's archivers part by backslashes."""
    return [part for part in re.split(r"[/\\]", member.filename) if part not in ("", ".")]


def _files(zipped: zipfile.ZipFile, archive: Path) -> list[zipfile.ZipInfo]:
    members = [m for m in zipped.infolist() if not m.filename.endswith(("/", "\\"))]
    members = [m for m in members if _parts(m) and not any(map(is_litter, _parts(m)))]
    if len(members) > _MAX_FILES:
        raise KaldiExtError(f"{archive} holds {len(members)} files, far more than a model has")
    for member in members:
        name = member.filename
        if any(part == ".." or ":" in part for part in _parts(member)):
            raise KaldiExtError(f"{archive}: its file {name!r} may lie outside the model's folder")
        if stat.S_ISLNK(member.external_attr >> 16):
            raise KaldiExtError(f"{archive}: {name!r} is only a link: zip the file itself")
        if member.flag_bits & _IS_ENCRYPTED:
            raise KaldiExtError(f"{archive} has a password: unpack it, and name the folder")
    return members


def _check_size(size: int, archive: Path, directory: Path) -> None:
    """Fail if the files will not fit. `zipfile` gives no more bytes than a file claims."""
    if size > max(_ALWAYS_UNPACKED_BYTES, _MAX_GROWTH * archive.stat().st_size):
        raise KaldiExtError(f"{archive} unpacks to {size >> 20} MB, too much for a model's zip")
    if size > shutil.disk_usage(directory).free:
        raise OutputError(f"{directory} has no room for the {size >> 20} MB of {archive}")


def _blocks(zipped: zipfile.ZipFile, member: zipfile.ZipInfo) -> Iterator[bytes]:
    """The bytes of a member, in blocks. A failure to read must not pass for one to write."""
    try:
        with zipped.open(member) as packed:
            while block := packed.read(_BLOCK_BYTES):
                yield block
    except (OSError, OverflowError) as error:
        raise zipfile.BadZipFile(f"cannot read {member.filename!r}") from error


def unzip(archive: Path, directory: Path) -> None:
    make_folder(directory)
    try:
        with zipfile.ZipFile(archive) as zipped:
            members = _files(zipped, archive)
            _check_size(sum(member.file_size for member in members), archive, directory)
            for member in members:
                path = directory.joinpath(*_parts(member))
                make_folder(path.parent)
                with open_output(path) as stream:
                    stream.writelines(_blocks(zipped, member))
    except NotImplementedError as error:
        raise KaldiExtError(f"{archive}: {error}: unpack it, and name the folder") from error
    except _BROKEN as error:
        raise KaldiExtError(
            f"{archive} is cut short or broken ({error}): download or copy it again"
        ) from error


@contextmanager
def naming_archive(archive: Path | None, directory: Path) -> Iterator[None]:
    """Make errors name the user's zip, and not the `directory` that it was unpacked into."""
    try:
        yield
    except KaldiExtError as error:
        if archive is None or isinstance(error, OutputError):
            raise
        raise KaldiExtError(str(error).replace(str(directory), str(archive))) from error


def zip_model(folder: Path, archive: Path, name: str) -> None:
    """Zip a model as Vosk's come: one folder called `name`, with no report on its making."""
    files = list(whole_model(folder))
    with open_output(archive) as stream, zipfile.ZipFile(stream, "w") as zipped:
        for path in files:
            member = zipfile.ZipInfo(f"{name}/{path.relative_to(folder).as_posix()}", _FIRST_DATE)
            member.compress_type = zipfile.ZIP_DEFLATED
            member.external_attr = (stat.S_IFREG | 0o644) << 16
            member.file_size = path.stat().st_size  # decides on the format for large files
            with open(path, "rb") as original, zipped.open(member, "w") as packed:
                shutil.copyfileobj(original, packed)
