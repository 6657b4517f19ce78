"""What media files say of their own length and times, where FFmpeg does not pass it on."""

import os
import re
import struct
from pathlib import Path
from typing import BinaryIO, NamedTuple

import av
import numpy as np

from kaldi_ext.arrays import Floats, Ints

MATROSKA = "matroska,webm"
MP4 = "mov,mp4,m4a,3gp,3g2,mj2"
_HEAD_BYTES = 1 << 16  # also more than the longest Ogg page
_STREAMED_LENGTH = 1 << 28  # programs that cannot seek write this or more
_ASF_FILE_PROPERTIES = bytes.fromhex("a1dcab8c47a9cf118ee400c00c205365")
_MATROSKA_DURATION = re.compile(rb"\x44\x89[\x84\x88]")
_MATROSKA_BLOCK = b"\xa3"
_BLOCK_HEADER_BYTES = 4
_OGG_HEADER_BYTES = 27
_OGG_LAST_PAGE = 4  # a flag
_XING = re.compile(rb"\xff.{12,37}?(?:Xing|Info)\0\0\0[\x03\x07\x0b\x0f](.{8})", re.DOTALL)
_AVI_STREAM_HEADER = re.compile(rb"strh....(?:vids|auds|txts|mids|dats).{40}(....)", re.DOTALL)
_AVI_ENTRY = np.dtype([("name", "S4"), ("flags", "<u4"), ("offset", "<u4"), ("size", "<u4")])


def read_bytes(path: Path, offset: int = 0, size: int = _HEAD_BYTES) -> bytes:
    with open(path, "rb") as stream:
        stream.seek(offset)
        return stream.read(size)


def find_bytes(stream: BinaryIO, content: bytes, start: int) -> int:
    """The first place of `content` from `start` on, or `start` if it has none."""
    stream.seek(start)
    if stream.read(len(content)) == content:
        return start
    for offset in range(start, stream.seek(0, os.SEEK_END), _HEAD_BYTES):
        stream.seek(offset)
        place = stream.read(_HEAD_BYTES + len(content)).find(content)
        if place >= 0:
            return offset + place
    return start


def stated_track_end(container: av.container.InputContainer, track: av.AudioStream) -> float | None:
    """The time at which the header says that the track ends. None where FFmpeg only estimates."""
    name = container.format.name
    time_base = float(track.time_base or 0)
    if name in ("avi", "aiff"):
        return track.frames * time_base if 0 < track.frames < _STREAMED_LENGTH else None
    if name == MP4 and track.duration:
        return ((track.start_time or 0) + track.duration) * time_base
    if name in ("flac", "wv", "ape") and track.duration:
        return track.duration * time_base
    return None


def stated_file_end(container: av.container.InputContainer, path: Path) -> float | None:
    """The time at which the header says that the longest stream ends, if it does."""
    name = container.format.name
    if name == "asf":
        _, _, properties = read_bytes(path).partition(_ASF_FILE_PROPERTIES)
        play_time, _, preroll, flags = struct.unpack_from("<3QI", properties.ljust(76, b"\0"), 48)
        is_broadcast = flags & 1
        return None if is_broadcast else play_time / 1e7 - preroll / 1e3
    if name == "flv" or (name == MATROSKA and _MATROSKA_DURATION.search(read_bytes(path))):
        return (container.duration or 0) / av.time_base or None
    return None


def ends_within_ogg_page(path: Path) -> bool:
    """Whether an Ogg file is cut within a page. Some recorders never flag the last page."""
    tail = read_bytes(path, max(path.stat().st_size - _HEAD_BYTES, 0))
    page = tail[max(tail.rfind(b"OggS\0"), 0) :]
    if len(page) < _OGG_HEADER_BYTES or not page.startswith(b"OggS"):
        return True
    num_segments = page[_OGG_HEADER_BYTES - 1]
    size = _OGG_HEADER_BYTES + num_segments + sum(page[_OGG_HEADER_BYTES:][:num_segments])
    return len(page) < size or (len(page) > size and not page[5] & _OGG_LAST_PAGE)


def ends_within_matroska_block(path: Path, last_packet: av.Packet) -> bool:
    """Whether another block begins after the last one that could be read."""
    end = (last_packet.pos or 0) + _BLOCK_HEADER_BYTES + last_packet.size
    return read_bytes(path, end, 1) == _MATROSKA_BLOCK


class XingHeader(NamedTuple):
    """The first frame of most MP3 files. num_bytes: of the audio, from `offset` on."""

    offset: int
    num_frames: int
    num_bytes: int


def id3_tags_size(path: Path) -> int:
    """The bytes of the tags with which a bare stream may begin."""
    start = 0
    while (tag := read_bytes(path, start, 10)).startswith(b"ID3"):
        start += 10 + sum(byte << 7 * place for place, byte in enumerate(tag[:5:-1]))
    return start


def read_xing_header(path: Path) -> XingHeader | None:
    start = id3_tags_size(path)
    match = _XING.search(read_bytes(path, start, 4096))
    return XingHeader(start + match.start(), *struct.unpack(">II", match[1])) if match else None


class AviIndex(NamedTuple):
    """An AVI track's index: the place, the size and the time of each chunk, each (chunks,)."""

    offsets: Ints
    sizes: Ints
    times: Floats

    def chunk_at(self, position: int) -> int | None:
        number = int(np.searchsorted(self.offsets, position, "right")) - 1
        is_inside = number >= 0 and position <= self.offsets[number] + self.sizes[number]
        return number if is_inside else None


def read_avi_index(path: Path, track: av.AudioStream) -> AviIndex | None:
    """An AVI track's index. AVI has no time stamps, and FFmpeg's count misses lost chunks."""
    place = 12
    first_chunk = 0
    while len(head := read_bytes(path, place, 12)) == 12:
        name, size, kind = struct.unpack("<4sI4s", head)
        if name == b"idx1":
            break
        if not name.isalnum():
            return None
        if kind == b"movi":
            first_chunk = place + 12
        place += 8 + size + size % 2
    else:
        return None
    table = read_bytes(path, place + 8, min(size, path.stat().st_size))
    entries = np.frombuffer(table, _AVI_ENTRY, len(table) // _AVI_ENTRY.itemsize)
    own = entries[entries["name"] == b"%02dwb" % track.index]
    sample_sizes = _AVI_STREAM_HEADER.findall(read_bytes(path))
    if not len(own) or track.index >= len(sample_sizes):
        return None
    sample_size = int.from_bytes(sample_sizes[track.index], "little")  # 0 if the bit rate varies
    sizes = own["size"].astype(np.int64)
    ticks = (np.cumsum(sizes) - sizes) / sample_size if sample_size else np.arange(len(own))
    times = (ticks + (track.start_time or 0)) * float(track.time_base or 0)
    offsets = own["offset"].astype(np.int64) - int(entries["offset"][0]) + first_chunk + 8
    return AviIndex(offsets, sizes, times)
