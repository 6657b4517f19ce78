"""WAV files: what the header says, whether it is true, and where one ends in an archive."""

import os
import re
import shutil
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.formats.streams import Name, open_input

WRONG_LENGTH = "had too short a length in the WAV header, which was ignored"
CUT_SHORT = "had less audio than the WAV header says, and may be cut short"
_MAX_CHUNKS = 1000
_TRAILING_BYTES = 1024  # padding and tags that may follow the samples
_STREAMED_SIZE = 0x7FFF0000  # programs that cannot seek write this or more
_UNKNOWN_SIZES = (0, 0xFFFFFFFF, 0x7FFFF000)  # with these, Kaldi reads to the end
_FORMAT = struct.Struct("<HHIIHH")
_PCM = 1


class WavHeader(NamedTuple):
    """The format and the place of a WAV file's samples.

    offset, size: of the samples, in bytes.  fault: the remark that the size deserves.
    is_plain: 16-bit samples under a true and ordinary header, which any program reads.
    is_streamed: the header gives no size, since its writer could not seek.
    """

    channels: int
    rate: int
    offset: int
    size: int
    fault: str
    is_plain: bool
    is_streamed: bool

    def with_true_sizes(self, wav: bytes) -> bytes:
        """The bytes of a streamed file, with the sizes that its header lacks."""
        riff_size, size = (struct.pack("<I", len(wav) - before) for before in (8, self.offset))
        return wav[:4] + riff_size + wav[8 : self.offset - 4] + size + wav[self.offset :]


def _size_fault(size: int, rest: int, following: bytes) -> str:
    """What is wrong with the header's size, or "".

    rest: the bytes after the samples, if the size is true.  following: the first eight.
    """
    if rest < -_TRAILING_BYTES and size < _STREAMED_SIZE:
        return CUT_SHORT
    if rest <= _TRAILING_BYTES or following.startswith(b"ID3"):
        return ""
    has_name = re.match(rb"(?!RIFF)[\w ]{4}", following)
    is_chunk = has_name and int.from_bytes(following[4:], "little") <= rest
    return "" if is_chunk else WRONG_LENGTH


def read_wav_header(path: Path) -> WavHeader | None:
    """The header of a WAV file, or None for any other file."""
    with open(path, "rb") as stream:
        head = stream.read(20 + _FORMAT.size).ljust(20 + _FORMAT.size, b"\0")
        if not re.match(b"RIFF....WAVE", head, re.DOTALL):
            return None
        place = 12
        for _ in range(_MAX_CHUNKS):
            stream.seek(place)
            name, size = struct.unpack("<4sI", stream.read(8).ljust(8, b"\0"))
            offset = place + 8
            place = offset + size + size % 2
            if name == b"data":
                break
        else:
            return None
        stream.seek(place)
        rest = path.stat().st_size - place
        fault = _size_fault(size, rest, stream.read(8))
    tag, channels, rate, byte_rate, frame_bytes, bits = _FORMAT.unpack_from(head, 20)
    is_pcm = head[12:16] == b"fmt " and (tag, bits, frame_bytes) == (_PCM, 16, 2 * channels)
    is_true = size > 0 and rest >= 0 and not fault and byte_rate == rate * frame_bytes > 0
    is_plain = is_pcm and is_true and size % frame_bytes == 0
    is_streamed = size in _UNKNOWN_SIZES or int.from_bytes(head[4:8], "little") in _UNKNOWN_SIZES
    return WavHeader(channels, rate, offset, size, fault, is_plain, is_streamed)


@contextmanager
def as_file(location: Name, spool: Path) -> Iterator[Path]:
    """The path of an entry of wav.scp. Audio from a command or an archive goes to `spool`."""
    if os.path.isfile(location):
        yield Path(location)
        return
    try:
        with open_input(location) as stream, open(spool, "wb") as copy:
            head = stream.read(8)
            copy.write(head)
            size = int.from_bytes(head[4:], "little")
            if head.startswith(b"RIFF") and size and not str(location).rstrip().endswith("|"):
                copy.write(stream.read(size))  # in an archive, other recordings follow
            else:
                shutil.copyfileobj(stream, copy)
        yield spool
    finally:
        spool.unlink(missing_ok=True)
