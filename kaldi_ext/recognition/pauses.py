"""Cutting long recordings: at pauses for recognition, and at random to guess their language."""

import math
import random
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.audio.clips import Clip

_LONGEST_UNCUT = 4 / 3  # pieces
_REACH_SECONDS = 10.0  # how far a cut may move to find a pause
_FRAME_SECONDS = 0.01
_PAUSE_FRAMES = 40
_SAMPLE_SECONDS = 15  # from one place


def quietest_moment(samples: Floats, rate: int) -> float:
    """The middle of the stretch with the least energy, in seconds from the first sample."""
    frame_size = max(1, round(_FRAME_SECONDS * rate))
    frames = samples[: len(samples) // frame_size * frame_size].reshape(-1, frame_size)
    energies = np.convolve(frames.var(axis=1), np.hanning(_PAUSE_FRAMES), "valid")
    return (int(energies.argmin()) + _PAUSE_FRAMES / 2) * frame_size / rate


def cut_at_pauses(clip: Clip, piece_seconds: float) -> list[Clip]:
    """Pieces of about `piece_seconds`, with no gaps. The cuts depend on the audio alone."""
    if clip.seconds < _LONGEST_UNCUT * piece_seconds:
        return [clip]
    count = 2 * round(clip.seconds / piece_seconds / 2)  # cores come in pairs
    cuts = []
    for number in range(1, count):
        earliest = number * clip.seconds / count - _REACH_SECONDS
        around = clip.part(earliest, earliest + 2 * _REACH_SECONDS)
        cuts.append(earliest + quietest_moment(around.samples(clip.rate), clip.rate))
    return [clip.part(start, end) for start, end in pairwise([0.0, *cuts, clip.seconds])]


def language_sample(clips: Iterable[Clip]) -> list[Clip]:
    """Short parts of the clips in a fixed random order, so that the first few stand for all."""
    parts = [
        clip.part(start, start + _SAMPLE_SECONDS)
        for clip in clips
        for start in range(0, math.ceil(clip.seconds), _SAMPLE_SECONDS)
    ]
    random.Random(0).shuffle(parts)
    return parts
