"""Audio of any common format. It is decoded to disk once, so a recording may be of any length."""

import math
import wave
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np

from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.corpora.audio.channel_mix import DEAD_CHANNEL, FIRST_CHANNEL, LevelMeter
from kaldi_ext.corpora.audio.decoding import FULL_SCALE, AudioFile
from kaldi_ext.corpora.audio.wav import as_file
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.streams import Name

_DITHER = 2  # steps of 16 bits that digital silence may span
_BLOCK = 1 << 20  # samples
_BLOCK_SECONDS = 60
_FILTER_ZEROS = 6
_CUTOFF = 0.99  # of the lower Nyquist frequency


def resample(samples: Floats, rate: int, new_rate: int) -> Floats:
    """Resample with Kaldi's filter, so that we get the samples that the decoder will."""
    if rate == new_rate:
        return samples
    from scipy.signal import resample_poly  # slow to load

    common = math.gcd(rate, new_rate)
    up = new_rate // common
    down = rate // common
    spacing = max(up, down) / _CUTOFF  # between the filter's zeros, at the common rate
    reach = int(_FILTER_ZEROS * spacing)
    places = np.arange(-reach, reach + 1) / spacing
    taps = np.sinc(places) * (1 + np.cos(np.pi * places / _FILTER_ZEROS)) / (2 * spacing)
    return resample_poly(samples, up, down, window=taps).astype(np.float32)


def _upsample(samples: Floats, rate: int, new_rate: int) -> Floats:
    """Upsample with FFmpeg's filter, as users of Vosk must, since it refuses too low a rate."""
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
        """A part of the clip, in seconds from its start. It stops where the clip does."""
        last = min(self.first + round(end * self.rate), self.end)
        return replace(self, first=min(self.first + round(start * self.rate), last), end=last)

    def samples(self, rate: int) -> Floats:
        """The clip's samples at this sampling rate, on the scale of 16-bit integers."""
        levels = np.fromfile(self.path, "<i2", self.end - self.first, offset=2 * self.first)
        return at_rate(levels, self.rate, rate)

    def is_silent(self) -> bool:
        """Whether the clip is digital silence, dithered or not."""
        for first in range(self.first, self.end, _BLOCK):
            block = replace(self, first=first, end=min(first + _BLOCK, self.end))
            if np.ptp(block.samples(self.rate)) > _DITHER:
                return False
        return True


def store(samples: Floats, rate: int, path: Path) -> Clip:
    """Write (samples,), from -1 to 1, as a clip of 16-bit numbers."""
    to_int16(samples * FULL_SCALE).tofile(path)
    return Clip(path, rate, 0, len(samples))


def write_wav(clip: Clip, rate: int, path: Path) -> int:
    """Write a clip as WAV, and return its samples' count. Blocks overlap for the filter."""
    path.parent.mkdir(exist_ok=True)
    with open(path, "wb") as stream, wave.open(stream, "wb") as wav:
        wav.setparams((1, 2, rate, 0, "NONE", ""))
        for start in range(0, int(clip.seconds) + 1, _BLOCK_SECONDS):
            lead = min(start, 1)
            samples = clip.part(start - lead, start + _BLOCK_SECONDS + 1).samples(rate)
            wav.writeframes(to_int16(samples[lead * rate :][: _BLOCK_SECONDS * rate]).tobytes())
        return wav.getnframes()


class DecodedSpeech(NamedTuple):
    """A decoded recording.

    remarks: what had to be mended.  is_faint: it holds only very quiet, steady noise.
    """

    clip: Clip
    remarks: list[str]
    is_faint: bool = False


def _one_channel(block: Floats, channel: int | None) -> Floats:
    if channel is None:
        return block.mean(axis=1)
    if not FIRST_CHANNEL <= channel < block.shape[1]:
        raise KaldiExtError(f"has no channel {channel}")
    return block[:, max(channel, 0)]


def _write(file: AudioFile, track: int, mix: Callable[[Floats], Floats], path: Path) -> Clip:
    length = 0
    with open(path, "wb") as decoded:
        for block in file.blocks(track):
            if not np.isfinite(block).all():
                block = np.nan_to_num(block, posinf=1, neginf=-1)
            decoded.write(to_int16(mix(block) * FULL_SCALE).tobytes())
            length += len(block)
    if not length:
        raise KaldiExtError("has no audio")
    return Clip(path, file.rate, 0, length)


def decode(location: Name, path: Path, channel: int | None = None) -> Clip:
    """Decode to `path` as it is, as Kaldi would. With no `channel`, all are averaged."""
    with as_file(location, path.with_suffix(".spool")) as source:
        file = AudioFile(source, trusts_header=True)
        return _write(file, 0, lambda block: _one_channel(block, channel), path)


def _decode_track(file: AudioFile, track: int, path: Path, channel: int | None) -> DecodedSpeech:
    meter = LevelMeter()

    def metered(block: Floats) -> Floats:
        meter.add(block)
        return _one_channel(block, channel)

    clip = _write(file, track, metered, path)
    mix = meter.channel_mix(channel)
    if mix is None:
        return DecodedSpeech(clip, sorted(file.remarks), meter.is_faint(channel))
    clip = _write(file, track, mix.speech, path)
    return DecodedSpeech(clip, sorted(file.remarks) + mix.remarks)


def decode_speech(location: Name, path: Path, channel: int | None = None) -> DecodedSpeech:
    """Decode to `path`, and mend a recording that was badly wired, scaled or saved."""
    with as_file(location, path.with_suffix(".spool")) as source:
        file = AudioFile(source)
        speech = _decode_track(file, 0, path, channel)
        for track in range(1, file.num_tracks if channel is None else 1):
            if speech.is_faint:
                file.remarks.add(DEAD_CHANNEL)
                speech = _decode_track(file, track, path, channel)
        return speech


def store_speech(samples: Floats, rate: int, path: Path) -> DecodedSpeech:
    """Store (samples, channels) from memory, mended as by `decode_speech`."""
    if not len(samples):
        raise KaldiExtError("has no audio")
    meter = LevelMeter()
    meter.add(samples)
    mix = meter.channel_mix(None)
    if mix is None:
        return DecodedSpeech(store(samples.mean(axis=1), rate, path), [], meter.is_faint(None))
    return DecodedSpeech(store(mix.speech(samples), rate, path), mix.remarks)
