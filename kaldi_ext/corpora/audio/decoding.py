"""Blocks of samples from whatever FFmpeg's libraries can read, damaged files too."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import av
import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.audio.timeline import PlacedFrame, placed_frames
from kaldi_ext.corpora.audio.wav import WRONG_LENGTH, WavHeader, read_wav_header
from kaldi_ext.errors import KaldiExtError

FULL_SCALE = 32768
_BLOCK = 1 << 16  # samples
_PLAYLISTS = ("concat", "dash", "hls")  # they name other files


class AudioFile:
    """A media file. remarks: what was wrong with it.  rate: known once a block is read."""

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
            with av.open(name, "r", container_options=options) as opened:
                self.num_tracks = len(opened.streams.audio)
                if not self.num_tracks or opened.format.name in _PLAYLISTS:
                    raise KaldiExtError("has no audio")
                yield opened
        except (av.FFmpegError, ValueError, OSError) as error:
            cause = getattr(error, "strerror", None) or error
            raise KaldiExtError(f"cannot be read as audio: {cause}") from error

    def _frames(self, container: av.container.InputContainer, track: int) -> Iterator[PlacedFrame]:
        return placed_frames(
            container, _tracks(container)[track], self._path, self.remarks, self._opened
        )

    def _plain_blocks(self, header: WavHeader) -> Iterator[Floats]:
        """The blocks of a plain WAV file, without FFmpeg, which is slow to open short files."""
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
            converter = None
            setup = None
            for silence, frame in self._frames(container, track):
                if layout is None:
                    layout, self.rate = frame.layout, frame.sample_rate
                if converter is None or silence or _setup_of(frame) != setup:
                    yield from _arrays(converter.resample(None) if converter else [])
                    yield from _zeros(round(silence * self.rate), layout.nb_channels)
                    converter = av.AudioResampler("flt", layout, self.rate, _BLOCK)
                    setup = _setup_of(frame)
                yield from _arrays(converter.resample(frame))
            yield from _arrays(converter.resample(None) if converter else [])

    def blocks(self, track: int = 0) -> Iterator[Floats]:
        """Blocks of (samples, channels), from -1 to 1, in the first frame's rate and layout."""
        if self._header and self._header.is_plain:
            return self._plain_blocks(self._header)
        return self._decoded_blocks(track)

    def is_mono(self) -> bool:
        if self._header and self._header.is_plain:
            return self._header.channels == 1
        with self._opened() as container:
            return [
                stream.codec_context.layout.nb_channels for stream in container.streams.audio
            ] == [1]

    def seconds(self) -> float:
        """The length in the header, if that can be trusted and the first frame is sound."""
        if self._header and self._header.is_plain:
            return self._header.size / (2 * self._header.channels * self._header.rate)
        with self._opened() as container:
            stream = _tracks(container)[0]
            first = next(self._frames(container, 0), None)
            if first is None:
                raise KaldiExtError("has no audio")
            if stream.duration and stream.time_base and not self.remarks and not first.silence:
                return float(stream.duration * stream.time_base)
        return sum(map(len, self.blocks())) / self.rate


def _tracks(container: av.container.InputContainer) -> list[av.AudioStream]:
    """The audio streams. The one that is flagged as the default comes first, as in a player."""
    default = av.stream.Disposition.default
    return sorted(container.streams.audio, key=lambda stream: default not in stream.disposition)


def _zeros(length: int, channels: int) -> Iterator[Floats]:
    for done in range(0, length, _BLOCK):
        yield np.zeros((min(_BLOCK, length - done), channels), np.float32)


def _setup_of(frame: av.AudioFrame) -> tuple[str, str, int]:
    """A frame's audio format, which changes at a join of recordings or a damaged header."""
    return frame.format.name, frame.layout.name, frame.sample_rate


def _arrays(frames: list[av.AudioFrame]) -> Iterator[Floats]:
    for frame in frames:
        yield frame.to_ndarray().reshape(frame.samples, -1)


def is_audio(path: Path) -> bool:
    try:
        return next(AudioFile(path).blocks(), None) is not None
    except KaldiExtError:
        return False
