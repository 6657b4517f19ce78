"""Calls, which have a speaker in each channel, and how they are told from ordinary stereo."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np

from kaldi_ext.arrays import Bools, Floats
from kaldi_ext.corpora.audio.decoding import AudioFile
from kaldi_ext.errors import KaldiExtError

Interval = tuple[float, float]  # in seconds
_FRAME_SECONDS = 0.05
_FEWEST_FRAMES = 3  # that are evidence of speech. Fewer may be a click
_PAUSE_FRAMES = 5
_TURN_MARGIN_FRAMES = 8  # that a side's turn keeps around its speech
_TURN_GAP_FRAMES = 30  # a shorter silence lies within a turn
_BAND_EDGES = np.arange(200, 3401, 400)  # in Hz, within what a telephone carries
_UNLIKE_DB = 6.0  # two voices' spectra differ by more. Two microphones in a room differ by about 2
# Powers, and ratios of powers. Full scale is 1.
_SILENT = 1e-12
_ABOVE_NOISE = 16.0  # speech is at least so much louder than its channel's noise
_SOFTEST_SPEECH = 0.01  # of a channel's loud frames
_APART = 30.0  # 15 dB. Voices that are only panned to the sides differ by less
_CROSSTALK_MARGIN = 4.0
# Shares of the frames with speech.
_LEAST_ALONE = 0.1
_MOST_CENTRED = 0.1
_MOSTLY = 0.5
# Correlations between channels that carry one sound.
_ALIKE_SAMPLES = 0.8
_ALIKE_POWERS = 0.5
# How much more of one channel's speech than of the other's must lie in a speaker's turns.
_CLEAR = 2.0
_BEYOND_DOUBT = 10.0
_NEARLY_ALL = 0.8


@dataclass(frozen=True)
class ChannelLevels:
    """What a recording's channels hold in each frame. The first is compared with the last.

    powers: (frames, channels).  products: (frames,), their covariance.
    contrasts: (frames, bands), by how many dB the first is louder in each band of frequencies.
    """

    powers: Floats
    products: Floats
    contrasts: Floats
    frame_seconds: float

    @cached_property
    def _noise(self) -> Floats:
        return np.quantile(self.powers, 0.1, axis=0) + _SILENT

    @cached_property
    def _excess(self) -> Floats:
        """(frames, channels): the power that is clearly above the noise."""
        return np.maximum(self.powers - 2 * self._noise, 0)

    @cached_property
    def _levels(self) -> Floats:
        """(frames, channels): the excess, where 1 is loud in that channel."""
        return self._excess / (np.sort(self.powers, axis=0)[-_FEWEST_FRAMES:][0] + _SILENT)

    @cached_property
    def _has_speech(self) -> Bools:
        """(frames, channels): whether each channel has speech in each frame."""
        return (self.powers > _ABOVE_NOISE * self._noise) & (self._levels > _SOFTEST_SPEECH)

    @cached_property
    def _is_alone(self) -> Bools:
        """(frames, 2): whether that side speaks, and the other does not.

        A side may be soft because its voice is, or because its channel's gain is.
        """
        is_louder = self._excess > _APART * self._excess[:, ::-1]
        is_louder_if_balanced = self._levels > _APART * self._levels[:, ::-1]
        return self._has_speech & (is_louder | is_louder_if_balanced)

    def _frames(self, start: float, end: float) -> slice:
        return slice(int(start / self.frame_seconds), math.ceil(end / self.frame_seconds))

    def _within(self, intervals: Iterable[Interval]) -> Bools:
        """(frames,): whether each frame lies in one of the intervals."""
        is_inside = np.zeros(len(self.powers), bool)
        for interval in intervals:
            is_inside[self._frames(*interval)] = True
        return is_inside

    def _take_turns(self) -> bool:
        """Whether each channel has speech of its own, and no voice stands between them."""
        needed = np.maximum(_LEAST_ALONE * self._has_speech.sum(axis=0), _FEWEST_FRAMES)
        if (self._is_alone.sum(axis=0) < needed).any():
            return False
        is_alike = self.products**2 > _ALIKE_SAMPLES**2 * self.powers.prod(axis=1)
        is_centred = is_alike & self._has_speech.all(axis=1) & ~self._is_alone.any(axis=1)
        has_centre = is_centred.sum() > _MOST_CENTRED * self._has_speech.any(axis=1).sum()
        return not has_centre and bool(np.corrcoef(self.powers.T)[0, 1] < _ALIKE_POWERS)

    def _speak_at_once(self) -> bool:
        """Whether the channels mostly have speech at the same time, and different speech."""
        contrasts = self.contrasts[self._has_speech.all(axis=1)]
        if len(contrasts) < max(_MOSTLY * self._has_speech.any(axis=1).sum(), _FEWEST_FRAMES):
            return False
        contrasts = contrasts - np.median(contrasts, axis=0)  # what the microphones add
        contrasts -= np.median(contrasts, axis=1, keepdims=True)  # where the voice stands
        return bool(np.abs(contrasts).mean() > _UNLIKE_DB)

    def is_call(self) -> bool:
        return self.powers.shape[1] == 2 and (self._take_turns() or self._speak_at_once())

    def _channel_at(self, is_speaking: Bools, may_be_both: bool) -> int | None:
        counts = self._is_alone[is_speaking].sum(axis=0)
        shares = counts / np.maximum(self._is_alone.sum(axis=0), 1)
        best = int(np.argmax(shares))
        needed = _BEYOND_DOUBT if may_be_both and shares[best] < _NEARLY_ALL else _CLEAR
        is_clear = counts[best] >= _FEWEST_FRAMES and shares[best] >= needed * shares[1 - best]
        return best if is_clear else None

    def channels_of(self, turns: Mapping[str, Sequence[Interval]]) -> dict[str, int | None]:
        """The channel of each speaker of a call, or None where their turns do not tell.

        The turns of the speaker "", or of the only speaker, may be those of both sides.
        """
        is_speaking = {speaker: self._within(own) for speaker, own in turns.items()}
        is_solo = np.sum(list(is_speaking.values()), axis=0) == 1
        channels = {}
        for speaker, frames in is_speaking.items():
            may_be_both = not speaker or len(turns) == 1
            channel = self._channel_at(frames & is_solo, may_be_both)
            channels[speaker] = (
                self._channel_at(frames, may_be_both) if channel is None else channel
            )
        return channels

    @cached_property
    def _leaks(self) -> list[float]:
        """The share of the other channel's power that reaches each channel of a call."""
        excess = np.maximum(self.powers - self._noise, 0)
        others_alone = (excess[self._is_alone[:, 1 - channel]] for channel in (0, 1))
        return [
            float(np.median(frames[:, channel] / frames[:, 1 - channel]))
            if len(frames) >= _FEWEST_FRAMES
            else 0.0
            for channel, frames in enumerate(others_alone)
        ]

    def is_crosstalk(self, channel: int, start: float, end: float) -> bool:
        """Whether all that a channel of a call has at this time has leaked from the other."""
        frames = self._frames(start, end)
        excess = np.maximum(self.powers[frames] - self._noise, 0).sum(axis=0)
        leaked = self._leaks[channel] * excess[1 - channel]
        is_other_speaking = self._has_speech[frames, 1 - channel].any()
        return bool(is_other_speaking and excess[channel] < _CROSSTALK_MARGIN * leaked)

    def turns(self, channel: int) -> list[Interval]:
        """The stretches of one side of a call, without those in which only the other speaks."""
        is_others = self._is_alone[:, 1 - channel]
        is_own = self._has_speech[:, channel] & ~is_others
        own = np.flatnonzero(np.convolve(is_own, np.ones(_FEWEST_FRAMES), "same") > 1)  # no click
        num_frames = len(is_own)
        edges = [0]
        for before, after in pairwise([-1, *own.tolist(), num_frames]):
            if after - before > _TURN_GAP_FRAMES and is_others[before + 1 : after].any():
                edges.append(0 if before < 0 else before + _TURN_MARGIN_FRAMES)
                edges.append(after if after == num_frames else after - _TURN_MARGIN_FRAMES)
        times = [round(edge * self.frame_seconds, 3) for edge in [*edges, num_frames]]
        return [
            (start, end) for start, end in zip(times[::2], times[1::2], strict=True) if start < end
        ]

    def pause_near(self, time: float, reach: float) -> float:
        """The middle of the quietest moment within `reach` seconds. A nearer one is preferred."""
        frames = self._frames(time - reach, time + reach)
        if frames.stop > len(self.powers) or frames.stop - frames.start < _PAUSE_FRAMES:
            return time
        window = np.ones(_PAUSE_FRAMES)
        powers = np.convolve(self.powers[frames].sum(axis=1) + _SILENT, window, "valid")
        times = (frames.start + _PAUSE_FRAMES / 2 + np.arange(len(powers))) * self.frame_seconds
        return float(times[np.argmin(powers * (1 + np.abs(times - time) / reach))])


def _contrasts(frames: Floats, rate: int) -> Floats:
    """The spectral contrasts (frames, bands) between (channels, frames, samples)."""
    size = frames.shape[2]
    spectra = np.abs(np.fft.rfft(frames[[0, -1]] * np.hanning(size))) ** 2
    edges = np.minimum(_BAND_EDGES * size // rate, size // 2)
    first, last = np.add.reduceat(spectra, edges, axis=2)[:, :, :-1] + _SILENT
    return 10 * np.log10(first / last)


def measure_levels(path: Path) -> ChannelLevels | None:
    """A file's channel levels, or None if it is unreadable, which is reported later."""
    powers = []
    products = []
    contrasts = []
    try:
        file = AudioFile(path)
        rest = None
        for block in file.blocks():
            size = max(round(_FRAME_SECONDS * file.rate), 1)
            samples = np.nan_to_num(block if rest is None else np.concatenate([rest, block]))
            whole, rest = np.split(samples, [len(samples) // size * size])
            frames = np.ascontiguousarray(whole.T, np.float64).reshape(block.shape[1], -1, size)
            frames -= frames.mean(axis=2, keepdims=True)
            powers.append((frames**2).mean(axis=2).T)
            products.append((frames[0] * frames[-1]).mean(axis=1))
            contrasts.append(_contrasts(frames, file.rate))
    except KaldiExtError:
        return None
    if not sum(map(len, powers)):
        return None
    return ChannelLevels(
        np.concatenate(powers),
        np.concatenate(products),
        np.concatenate(contrasts),
        size / file.rate,
    )


def levels_unless_mono(path: Path) -> ChannelLevels | None:
    """A file's channel levels, or None for a mono file, which is not decoded."""
    try:
        return None if AudioFile(path).is_mono() else measure_levels(path)
    except KaldiExtError:
        return None


def call_levels(path: Path) -> ChannelLevels | None:
    """A file's channel levels, if it is a call."""
    levels = levels_unless_mono(path)
    return levels if levels and levels.is_call() else None
