"""Where the speech is among a recording's channels, and whether it is at a usable level."""

from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats

FIRST_CHANNEL = -1  # Kaldi's default. Unlike channel 0, it gives way to another if it is silent
DEAD_CHANNEL = "had a channel without speech, which was not used"
INVERTED = "had a channel of opposite polarity, which was inverted"
QUIET = "had a very low level, which was raised"
LOUD = "had a level far beyond full scale, which was lowered"
_FRAME = 2048  # samples
_CLICK_FRAMES = 2  # so many of the loudest frames may be no speech
# Powers, and ratios of powers. Full scale is 1.
_DEAD = 1e-4  # of the loudest channel
_STEADY = 4.0  # hum and hiss vary less than this
_SPEECH = 16.0  # and speech more than this
_TOO_QUIET = 1e-5
_TOO_LOUD = 4.0
_USUAL = 1e-2
_OPPOSITE = -0.5  # a correlation


class ChannelMix(NamedTuple):
    """How to mix a recording's channels into one. offsets, weights: (channels,)."""

    offsets: Floats
    weights: Floats
    remarks: list[str]

    def speech(self, block: Floats) -> Floats:
        """The mix (samples,) of a block of (samples, channels)."""
        return (block - self.offsets) @ self.weights


class LevelMeter:
    """A meter of a recording's blocks, which keeps one level for each frame and channel."""

    def __init__(self) -> None:
        self._powers: list[Floats] = []
        self._count = 0
        self._sums: Floats = np.zeros(())
        self._products: Floats = np.zeros(())

    def add(self, block: Floats) -> None:
        """Measure a block of (samples, channels)."""
        channels = np.ascontiguousarray(block.T, np.float64)
        self._count += len(block)
        self._sums = self._sums + channels.sum(axis=1)
        self._products = self._products + channels @ channels.T
        size = min(_FRAME, len(block))
        if size == _FRAME or (size and not self._powers):
            frames = channels[:, : len(block) // size * size].reshape(len(channels), -1, size)
            self._powers.append(frames.var(axis=2).T)

    def _range(self) -> tuple[Floats, Floats]:
        """The power of each channel's soft frames, and that of its loud ones."""
        powers = np.sort(np.concatenate(self._powers), axis=0)
        clicks = min(_CLICK_FRAMES, len(powers) // 10)
        return powers[len(powers) // 10], powers[-1 - clicks]

    def is_faint(self, channel: int | None) -> bool:
        """Whether there is nothing but very quiet, steady noise."""
        soft, loud = self._range()
        is_faint = (loud < _TOO_QUIET) & (loud <= _STEADY * soft)
        return bool(is_faint.all() if channel in (None, FIRST_CHANNEL) else is_faint[channel])

    def channel_mix(self, channel: int | None) -> ChannelMix | None:
        """The mix that mends the recording, or None if the mean or `channel` is right."""
        if self.is_faint(channel):
            return None
        soft, loud = self._range()
        is_live = np.ones(len(loud), bool)
        if (loud > _SPEECH * soft).any():
            is_live = loud > _STEADY * soft
        is_live &= loud > _DEAD * loud[is_live].max()

        remarks = []
        weights = np.zeros(len(loud))
        means = self._sums / self._count
        if channel is None:
            weights = self._polarities(means, int(np.argmax(loud * is_live))) * is_live
            remarks += [DEAD_CHANNEL] if not is_live.all() else []
            remarks += [INVERTED] if (weights < 0).any() else []
            weights /= is_live.sum()
        elif channel == FIRST_CHANNEL:
            weights[np.argmax(is_live)] = 1
            remarks += [DEAD_CHANNEL] if not is_live[0] else []
        else:
            weights[channel] = 1

        power = loud[weights != 0].max()
        if power < _TOO_QUIET or power > _TOO_LOUD:
            remarks.append(QUIET if power < _TOO_QUIET else LOUD)
            return ChannelMix(means, weights * np.sqrt(_USUAL / power), remarks)
        return ChannelMix(np.zeros_like(means), weights, remarks) if remarks else None

    def _polarities(self, means: Floats, reference: int) -> Floats:
        """(channels,): -1 for each that would cancel the reference channel, and else 1."""
        covariances = self._products / self._count - np.outer(means, means)
        scales = np.sqrt(np.abs(np.diag(covariances) * covariances[reference, reference]))
        return np.where(covariances[reference] < _OPPOSITE * scales, -1.0, 1.0)
