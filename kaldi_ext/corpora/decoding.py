"""Blocks of samples from whatever FFmpeg's libraries can read, damaged files too."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path

import av
import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.wav_header import WRONG_LENGTH, WavHeader, read_wav_header
from kaldi_ext.errors import KaldiExtError

FULL_SCALE = 32768
DAMAGED = "had damaged frames, which became silence"
_BLOCK = 1 << 16  # samples
_PLAYLISTS = ("concat", "dash", "hls")  # they name other files
# In these containers, a jump of so many seconds in the time stamps is audio that was lost.
_SHORTEST_JUMPS = {"flac": 0.05, "ogg": 0.05, "matroska,webm": 0.25}
_BARE_STREAMS = ("mp3", "aac")  # a damaged packet of theirs runs on to the next sound header
_MAX_LOST_SECONDS = 60.0


class AudioFile:
    """remarks: what was wrong with it.  rate: known once a block has been read."""

    def __init__(self, path: Path, trusts_header: bool = False) -> None:
        self._path = path
        self._trusts_header = trusts_header
        self.remarks: set[str] = set()
        self.rate = 0
        self.num_tracks = 1
        try:
            self._header = read_wav_header(path)
        except OSError as error:
            raise KaldiExtError(f"cannot be read as audio: {error.strerror}") from error
        if self._header and self._header.fault:
            self.remarks.add(self._header.fault)

    @contextmanager
    def _opened(self) -> Iterator[av.container.InputContainer]:
        options = {"protocol_whitelist": "file"}
        if WRONG_LENGTH in self.remarks and not self._trusts_header:
            options["ignore_length"] = "1"
        try:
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
        shortest_jump = _SHORTEST_JUMPS.get(container.format.name)
        end = None  # of the last frame, in seconds
        failure = None
        try:
            for packet in container.demux(container.streams.audio[track]):
                try:
                    frames = packet.decode()
                except av.FFmpegError as error:
                    failure = error
                    if end is not None and not shortest_jump:
                        yield min(_seconds_in(packet, container), _MAX_LOST_SECONDS)
                    continue
                for frame in frames:
                    start = (end or 0.0) if frame.pts is None else frame.time or 0.0
                    jump = 0.0 if end is None else start - end
                    if shortest_jump and shortest_jump < jump < _MAX_LOST_SECONDS:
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

    def _plain_blocks(self, header: WavHeader) -> Iterator[Floats]:
        """FFmpeg gives the same, but is slow to open a file, which tells on short ones."""
        self.rate = header.rate
        step = 2 * header.channels * _BLOCK
        with open(self._path, "rb") as stream:
            stream.seek(header.offset)
            for done in range(0, header.size, step):
                levels = np.frombuffer(stream.read(min(step, header.size - done)), "<i2")
                yield levels.reshape(-1, header.channels).astype(np.float32) / FULL_SCALE

    def _decoded_blocks(self, track: int) -> Iterator[Floats]:
        with self._opened() as container:
            layout = None
            for _, run in groupby(self._frames(container, track), _setup_of):
                converter = None
                for frame in run:
                    if isinstance(frame, float):
                        assert layout is not None
                        yield np.zeros((round(frame * self.rate), layout.nb_channels), np.float32)
                        continue
                    if layout is None:
                        layout, self.rate = frame.layout, frame.sample_rate
                    converter = converter or av.AudioResampler("flt", layout, self.rate, _BLOCK)
                    yield from _arrays(converter.resample(frame))
                if converter:
                    yield from _arrays(converter.resample(None))

    def blocks(self, track: int = 0) -> Iterator[Floats]:
        """(samples, channels), from -1 to 1, with the rate and the channels of the first frame."""
        if self._header and self._header.is_plain:
            return self._plain_blocks(self._header)
        return self._decoded_blocks(track)

    def is_mono(self) -> bool:
        if self._header and self._header.is_plain:
            return self._header.channels == 1
        with self._opened() as container:
            return [stream.layout.nb_channels for stream in container.streams.audio] == [1]

    def seconds(self) -> float:
        """From the header, if it has a length that can be trusted and the first frame is sound."""
        if self._header and self._header.is_plain:
            return self._header.size / (2 * self._header.channels * self._header.rate)
        with self._opened() as container:
            stream = container.streams.audio[0]
            if next(self._frames(container, 0), None) is None:
                raise KaldiExtError("has no audio")
            if stream.duration and stream.time_base and not self.remarks:
                return float(stream.duration * stream.time_base)
        return sum(map(len, self.blocks())) / self.rate


def _seconds_in(packet: av.Packet, container: av.container.InputContainer) -> float:
    """Of a packet that cannot be decoded."""
    stated = float((packet.duration or 0) * (packet.time_base or 0))
    is_bare = container.format.name in _BARE_STREAMS and container.bit_rate > 0
    by_size = 8 * packet.size / container.bit_rate if is_bare else 0.0
    return by_size if by_size > 2 * stated else stated


def _setup_of(frame: av.AudioFrame | float) -> tuple[str, str, int] | None:
    """It changes where recordings were joined, or after a damaged header."""
    if isinstance(frame, float):
        return None
    return frame.format.name, frame.layout.name, frame.sample_rate


def _arrays(frames: list[av.AudioFrame]) -> Iterator[Floats]:
    for frame in frames:
        yield frame.to_ndarray().reshape(frame.samples, -1)


def is_audio(path: Path) -> bool:
    try:
        return next(AudioFile(path).blocks(), None) is not None
    except KaldiExtError:
        return False
