"""Telling the outputs of a CTC network from those of a network whose classes are HMM states."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints

_FEWEST_PHONES = 5
_BLANK_SHARE = 0.25  # of a phone's frames. In quick speech, the letters take about half.
_BLANK_PHONES = 0.75  # the share of the phones in which the blank has that much
_LONGEST_SPIKE = 2.5  # on average, in the network's own frames
_LEAST_CONFIDENCE = 0.7  # a weak network also prefers one class everywhere, but is unsure


class BestClasses(NamedTuple):
    """Each frame's likeliest class, its posterior, and the aligned phone. All are (frames,)."""

    classes: Ints
    posteriors: Floats
    phones: Ints

    @classmethod
    def of(cls, posteriors: Floats, phones: Ints) -> "BestClasses":
        """From an utterance's (frames, classes) posteriors."""
        return cls(posteriors.argmax(axis=1), posteriors.max(axis=1), phones)


def ctc_blank(utterances: Sequence[BestClasses], repeats: float) -> int | None:
    """The blank of CTC outputs: a class that fills nearly every phone, between spikes of the rest.

    None for other outputs. Each phone counts once, so silence cannot pass for a blank.
    repeats: the frames here for each frame of the network.
    """
    classes, posteriors, phones = map(np.concatenate, zip(*utterances, strict=True))
    _, phones, phone_frames = np.unique(phones, return_inverse=True, return_counts=True)
    if len(phone_frames) < _FEWEST_PHONES or posteriors.mean() < _LEAST_CONFIDENCE:
        return None
    blank = int(np.bincount(classes, 1 / phone_frames[phones]).argmax())
    is_blank = classes == blank
    shares = np.bincount(phones, is_blank) / phone_frames
    fills_the_phones = np.mean(shares >= _BLANK_SHARE) >= _BLANK_PHONES

    starts_a_run = np.diff(classes, prepend=-1) != 0
    num_spikes = np.count_nonzero(starts_a_run & ~is_blank)
    has_spikes = np.count_nonzero(~is_blank) < _LONGEST_SPIKE * repeats * num_spikes
    return blank if fills_the_phones and has_spikes else None
