"""What the header of a WAV file says, and whether it is true."""

import re
import struct
from pathlib import Path
from typing import NamedTuple

WRONG_LENGTH = "had too short a length in the WAV header, which was ignored"
CUT_SHORT = "had less audio than the WAV header says, and may be cut short"
_MAX_CHUNKS = 1000
_TRAILING_BYTES = 1024  # padding and tags that may follow the samples
_STREAMED_SIZE = 0x7FFF0000  # programs that cannot seek write this or more
_FORMAT = struct.Struct("<HHIIHH")
_PCM = 1


class WavHeader(NamedTuple):
    """offset, size: of the samples, in bytes.  fault: the remark that the size deserves.

    is_plain: 16-bit samples under a true and ordinary header, which any program reads.
    """

    channels: int
    rate: int
    offset: int
    size: int
    fault: str
    is_plain: bool


def _size_fault(size: int, rest: int, following: bytes) -> str:
    """rest: the bytes after the samples, if the size is true.  following: the first eight."""
    if rest < -_TRAILING_BYTES and size < _STREAMED_SIZE:
        return CUT_SHORT
    if rest <= _TRAILING_BYTES or following.startswith(b"ID3"):
        return ""
    has_name = re.match(rb"(?!RIFF)[\w ]{4}", following)
    is_chunk = has_name and int.from_bytes(following[4:], "little") <= rest
    return "" if is_chunk else WRONG_LENGTH


def read_wav_header(path: Path) -> WavHeader | None:
    """None for any other file."""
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
    return WavHeader(channels, rate, offset, size, fault, is_plain)
