"""Audio of any common format. It is decoded to disk once, so a recording may be of any length."""

import io
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

import av
import numpy as np
from scipy.signal import resample_poly

from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.streams import Name, open_input

FULL_SCALE = 32768
_FILTER_ZEROS = 6
_CUTOFF = 0.99  # of the lower Nyquist frequency


def resample(samples: Floats, rate: int, new_rate: int) -> Floats:
    """With Kaldi's filter, so that we hear what the decoder will."""
    if rate == new_rate:
        return samples
    common = math.gcd(rate, new_rate)
    up = new_rate // common
    down = rate // common
    spacing = max(up, down) / _CUTOFF  # between the filter's zeros, at the common rate
    reach = int(_FILTER_ZEROS * spacing)
    places = np.arange(-reach, reach + 1) / spacing
    taps = np.sinc(places) * (1 + np.cos(np.pi * places / _FILTER_ZEROS)) / (2 * spacing)
    return resample_poly(samples, up, down, window=taps).astype(np.float32)


def _upsample(samples: Floats, rate: int, new_rate: int) -> Floats:
    """With FFmpeg's filter. Vosk refuses too low a rate, so its users convert the audio first."""
    frame = av.AudioFrame.from_ndarray(samples[None], "flt", "mono")
    frame.sample_rate = rate
    converter = av.AudioResampler(rate=new_rate)
    blocks = [*converter.resample(frame), *converter.resample(None)]
    return np.concatenate([samples[:0], *(block.to_ndarray()[0] for block in blocks)])


def at_rate(levels: Ints, rate: int, new_rate: int) -> Floats:
    """16-bit samples at another sampling rate, on the same scale."""
    if new_rate > rate and len(levels):
        return _upsample(levels.astype(np.float32), rate, new_rate)
    return resample(levels.astype(np.float32), rate, new_rate)


def to_int16(samples: Floats) -> Ints:
    return np.clip(np.round(samples), -FULL_SCALE, FULL_SCALE - 1).astype("<i2")


@dataclass(frozen=True)
class Clip:
    """The samples `first` to `end` of a file of 16-bit numbers."""

    path: Path
    rate: int
    first: int
    end: int

    @property
    def seconds(self) -> float:
        return (self.end - self.first) / self.rate

    def part(self, start: float, end: float) -> "Clip":
        """In seconds from the clip's start. It stops where the clip does."""
        last = min(self.first + round(end * self.rate), self.end)
        return replace(self, first=min(self.first + round(start * self.rate), last), end=last)

    def samples(self, rate: int) -> Floats:
        """At this sampling rate, on the scale of 16-bit integers."""
        levels = np.fromfile(self.path, "<i2", self.end - self.first, offset=2 * self.first)
        return at_rate(levels, self.rate, rate)


def store(samples: Floats, rate: int, path: Path) -> Clip:
    """samples: (samples,), from -1 to 1."""
    to_int16(samples * FULL_SCALE).tofile(path)
    return Clip(path, rate, 0, len(samples))


def _blocks(source: str | IO[bytes]) -> Iterator[av.AudioFrame]:
    with av.open(source, "r", metadata_errors="ignore") as container:
        if not container.streams.audio:
            raise KaldiExtError("has no audio")
        converter = av.AudioResampler("flt", frame_size=1 << 16)
        for frame in container.decode(audio=0):
            yield from converter.resample(frame)
        yield from converter.resample(None)


def decode(location: Name, path: Path, channel: int | None = None) -> Clip:
    """Decode a file, or an entry of wav.scp, to `path`. With no `channel`, all are averaged."""
    source: str | IO[bytes]
    if Path(location).is_file():
        source = str(Path(location).absolute())  # so that FFmpeg never takes it for a URL
    else:
        with open_input(location) as stream:
            source = io.BytesIO(stream.read())
    rate = 0
    length = 0
    try:
        with open(path, "wb") as decoded:
            for block in _blocks(source):
                samples = block.to_ndarray().reshape(block.samples, -1)
                if channel is not None and not 0 <= channel < samples.shape[1]:
                    raise KaldiExtError(f"has no channel {channel}")
                mono = samples.mean(axis=1) if channel is None else samples[:, channel]
                decoded.write(to_int16(np.nan_to_num(mono) * FULL_SCALE).tobytes())
                rate = block.sample_rate
                length += block.samples
    except (av.FFmpegError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise KaldiExtError(f"cannot be read as audio: {cause}") from error
    if not length:
        raise KaldiExtError("has no audio")
    return Clip(path, rate, 0, length)
