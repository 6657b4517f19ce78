"""Blocks of samples from whatever FFmpeg's libraries can read, damaged files too."""

import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import av
import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.errors import KaldiExtError

DAMAGED = "had damaged frames, which became silence"
WRONG_HEADER = "had too short a length in the WAV header, which was ignored"
CUT_SHORT = "had less audio than the WAV header says, and may be cut short"
_BLOCK = 1 << 16  # samples
_PLAYLISTS = ("concat", "dash", "hls")  # they name other files
_EXACTLY_TIMED = ("flac", "ogg")  # a jump in their time stamps is audio that was lost
_LOST_SECONDS = (0.05, 60.0)
_MAX_CHUNKS = 1000
_TRAILING_BYTES = 1024  # padding and tags that may follow the samples
_STREAMED_SIZE = 0x7FFF0000  # programs that cannot seek write this or more


def _wav_header_fault(path: Path) -> str:
    """The remark that the size in a WAV's header deserves, if any."""
    with open(path, "rb") as stream:
        if not re.fullmatch(b"RIFF....WAVE", stream.read(12), re.DOTALL):
            return ""
        for _ in range(_MAX_CHUNKS):
            name, size = struct.unpack("<4sI", stream.read(8).ljust(8, b"\0"))
            rest = path.stat().st_size - stream.seek(size + size % 2, 1)
            if name == b"data":
                break
        else:
            return ""
        following = stream.read(8)
    if rest < -_TRAILING_BYTES and size < _STREAMED_SIZE:
        return CUT_SHORT
    if rest <= _TRAILING_BYTES or following.startswith(b"ID3"):
        return ""
    has_name = re.match(rb"(?!RIFF)[\w ]{4}", following)
    is_chunk = has_name and int.from_bytes(following[4:], "little") <= rest
    return "" if is_chunk else WRONG_HEADER


class AudioFile:
    """remarks: what was wrong with it.  rate: known once a block has been read."""

    def __init__(self, path: Path, trusts_header: bool = False) -> None:
        self._path = path
        self._trusts_header = trusts_header
        self.remarks: set[str] = set()
        self.rate = 0
        self.num_tracks = 0

    @contextmanager
    def _opened(self) -> Iterator[av.container.InputContainer]:
        options = {"protocol_whitelist": "file"}
        try:
            if fault := _wav_header_fault(self._path):
                self.remarks.add(fault)
            if fault == WRONG_HEADER and not self._trusts_header:
                options["ignore_length"] = "1"
            name = str(self._path.absolute())  # so that FFmpeg never takes it for a URL
            with av.open(name, "r", container_options=options, metadata_errors="ignore") as opened:
                self.num_tracks = len(opened.streams.audio)
                if not self.num_tracks or opened.format.name in _PLAYLISTS:
                    raise KaldiExtError("has no audio")
                yield opened
        except (av.FFmpegError, ValueError, OSError) as error:
            cause = getattr(error, "strerror", None) or error
            raise KaldiExtError(f"cannot be read as audio: {cause}") from error

    def _frames(
        self, container: av.container.InputContainer, track: int
    ) -> Iterator[av.AudioFrame | float]:
        """A number stands for so many seconds that were lost."""
        is_timed = container.format.name in _EXACTLY_TIMED
        end = None  # of the last frame, in seconds
        failure = None
        try:
            for packet in container.demux(container.streams.audio[track]):
                try:
                    frames = packet.decode()
                except av.FFmpegError as error:
                    failure = error
                    if end is not None and packet.duration and packet.time_base and not is_timed:
                        yield min(float(packet.duration * packet.time_base), _LOST_SECONDS[1])
                    continue
                for frame in frames:
                    start = frame.time or 0.0
                    jump = start - end if is_timed and end is not None else 0.0
                    if _LOST_SECONDS[0] < jump < _LOST_SECONDS[1]:
                        self.remarks.add(DAMAGED)
                        yield jump
                    end = start + frame.samples / frame.sample_rate
                    yield frame
        except av.FFmpegError as error:
            failure = error
        if failure and end is None:
            raise failure
        if failure:
            self.remarks.add(DAMAGED)

    def blocks(self, track: int = 0) -> Iterator[Floats]:
        """(samples, channels), from -1 to 1, with the rate and the channels of the first frame."""
        with self._opened() as container:
            converter = None
            setup = None
            layout = None
            for frame in self._frames(container, track):
                new_setup = None if isinstance(frame, float) else _setup_of(frame)
                if converter and new_setup != setup:
                    yield from _arrays(converter.resample(None))
                    converter = None
                if isinstance(frame, float):
                    assert layout is not None
                    yield np.zeros((round(frame * self.rate), layout.nb_channels), np.float32)
                elif converter:
                    yield from _arrays(converter.resample(frame))
                else:
                    if layout is None:
                        layout, self.rate = frame.layout, frame.sample_rate
                    converter = av.AudioResampler("flt", layout, self.rate, _BLOCK)
                    setup = new_setup
                    yield from _arrays(converter.resample(frame))
            if converter:
                yield from _arrays(converter.resample(None))

    def seconds(self) -> float:
        """From the header, if it has a length that can be trusted and the first frame is sound."""
        with self._opened() as container:
            stream = container.streams.audio[0]
            if next(self._frames(container, 0), None) is None:
                raise KaldiExtError("has no audio")
            if stream.duration and stream.time_base and not self.remarks:
                return float(stream.duration * stream.time_base)
        return sum(map(len, self.blocks())) / self.rate


def _setup_of(frame: av.AudioFrame) -> tuple[str, str, int]:
    """It changes where recordings were joined, or after a damaged header."""
    return frame.format.name, frame.layout.name, frame.sample_rate


def _arrays(frames: list[av.AudioFrame]) -> Iterator[Floats]:
    for frame in frames:
        yield frame.to_ndarray().reshape(frame.samples, -1)


def is_audio(path: Path) -> bool:
    try:
        return next(AudioFile(path).blocks(), None) is not None
    except KaldiExtError:
        return False
