"""Word boundaries: from a recogniser's rough times to where the words are heard to begin and end.

A CTC model marks each letter with a brief spike, and Whisper's attention follows the words only
loosely. A Viterbi search moves all boundaries at once. It weighs the distance from the rough times
against the audio and the spelling: words are loud and pauses quiet, a word lasts about as long as
its letters suggest, and one that begins or ends with a sibilant hisses there.

The costs were chosen on the development speakers of tests/benchmark/word_times.py.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Bools, Floats, Ints
from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.recognition.vad import RATE, SpokenStretch
from kaldi_ext.text.letters import bare, is_punctuation

_FRAME_SECONDS = 0.02
_FRAME_SIZE = round(_FRAME_SECONDS * RATE)
_REACH = 22  # frames that a boundary may move
_RANGE_DB = 55  # the most that counts, below the loud frames of a stretch
_SPEECH_LEVEL = 0.2  # of that range
_HISS_HERTZ = (100, 3000)  # a frame hisses if enough of its energy above the first is above both
_HISS_SHARE = 0.2
_EDGE_FRAMES = 3  # at each end of a word, in which its sibilant is expected

_QUIET_WORD_COST = 0.7  # for each frame, times its level's distance from _SPEECH_LEVEL
_LOUD_PAUSE_COST = 1.5  # likewise
_JOIN_COST = 10.0  # of a word across a pause that was cut out
_PAUSE_COST = 1.8
_PUNCTUATED_PAUSE_COST = 0.3
_DURATION_COST = 4.0  # times the squared log of the ratio of a word's duration to the expected one
_FAR_END_COST = 7.0  # times the square of the seconds that an end moves
_FINAL_FIRMNESS = 0.65  # the share of the usual cost for moving the end of a phrase
_EMPTY_WORD_COST = 1000.0
_SIBILANT_COST = -4.0  # of hiss where the spelling has a sibilant
_STRAY_HISS_COST = 0.75  # of hiss where it has no letter that could hiss

_USUAL_SHARE = 0.7  # of its letters' share of the speech, which a word is expected to last
_FINAL_LETTERS = 1.5  # a word before punctuation is drawn out by as much
_DIGIT_LETTERS = 4  # that a digit takes to say
_SIBILANT_START = re.compile("[szj]|c[eih]")
_SIBILANT_END = re.compile("([szx]e?|[cg]e|[sc]h)$")
_SOFT_START = re.compile("[abdehilmnopqruvwy]")
_SOFT_END = re.compile("([abcdghijlmnopqruvwy]e?|ee)$")


class RoughTiming(NamedTuple):
    """How the times of a kind of recogniser err.

    The shifts are added to its times, in seconds. The costs are for each second of moving further.
    """

    start_shift: float
    end_shift: float
    earlier_start_cost: float
    later_start_cost: float
    end_cost: float


class _Frames(NamedTuple):
    """The (frames + 1,) costs of the boundaries between frames, and sums over earlier frames."""

    boundary_costs: Floats
    word_costs: Floats
    pause_costs: Floats
    num_hissing: Floats
    num_spoken: Floats

    @classmethod
    def of(cls, stretch: SpokenStretch) -> "_Frames":
        samples = np.pad(stretch.samples, (0, -len(stretch.samples) % _FRAME_SIZE))
        levels = _levels(samples)
        is_spoken = levels > _SPEECH_LEVEL
        word_costs = _QUIET_WORD_COST * np.maximum(_SPEECH_LEVEL - levels, 0)
        word_costs[(stretch.joins() / _FRAME_SECONDS).astype(int)] += _JOIN_COST
        pause_costs = _LOUD_PAUSE_COST * np.maximum(levels - _SPEECH_LEVEL, 0)
        by_frame = word_costs, pause_costs, is_spoken & (_hiss(samples) > _HISS_SHARE), is_spoken
        padded = np.pad(levels, 1)
        sums = (np.pad(np.cumsum(values), (1, 0)) for values in by_frame)
        return cls(np.minimum(padded[:-1], padded[1:]), *sums)

    def hiss_between(self, first: Ints, end: Ints) -> Floats:
        """The share of an edge's frames that hiss."""
        counts = self.num_hissing
        return (counts.take(end, mode="clip") - counts.take(first, mode="clip")) / _EDGE_FRAMES


def _levels(samples: Floats) -> Floats:
    """The (frames,) pre-emphasised energies, from 0 for the background to 1 for loud speech."""
    frames = np.diff(samples, prepend=samples[:1]).reshape(-1, _FRAME_SIZE)
    decibels = 10 * np.log10(np.mean(frames**2, axis=1) + 1e-12)
    background, loud = np.percentile(decibels, [3, 95])
    span = np.clip(loud - background, 1, _RANGE_DB)
    return np.clip(1 + (decibels - loud) / span, 0, 1)


def _hiss(samples: Floats) -> Floats:
    """The (frames,) shares of the energy that lie at high frequencies."""
    powers = np.abs(np.fft.rfft(samples.reshape(-1, _FRAME_SIZE) * np.hanning(_FRAME_SIZE))) ** 2
    low, high = (round(hertz * _FRAME_SECONDS) for hertz in _HISS_HERTZ)
    return powers[:, high:].sum(axis=1) / (powers[:, low:].sum(axis=1) + 1e-12)


def _hiss_costs(word: str) -> tuple[float, float]:
    """The costs of hiss at the word's start and end. They are 0 outside the Latin script."""

    def cost(is_sibilant: object, is_soft: object) -> float:
        if is_sibilant:
            return _SIBILANT_COST
        return _STRAY_HISS_COST if is_soft else 0.0

    letters = bare(word).lower().replace("'", "")
    return (
        cost(_SIBILANT_START.match(letters), _SOFT_START.match(letters)),
        cost(_SIBILANT_END.search(letters), _SOFT_END.search(letters)),
    )


def _is_final(words: Sequence[TimedWord]) -> Bools:
    """Whether each word ends a phrase, as (words,)."""
    return np.array([*(is_punctuation(word.text[-1]) for word in words[:-1]), True])


def _expected_frames(words: Sequence[TimedWord], num_spoken: float) -> Floats:
    """The (words,) durations that the words' spellings suggest."""
    sizes = np.zeros(len(words))
    for n, word in enumerate(words):
        num_letters = sum(map(str.isalpha, word.text))
        sizes[n] = max(num_letters + _DIGIT_LETTERS * sum(map(str.isdigit, word.text)), 1)
    sizes[_is_final(words)] += _FINAL_LETTERS
    return _USUAL_SHARE * max(num_spoken, 1) * sizes / sizes.sum()


def _candidates(
    words: Sequence[TimedWord], timing: RoughTiming, frames: _Frames
) -> tuple[Ints, Floats]:
    """The (words, 2, choices) places that each start and each end may have, and their costs."""
    rough = np.array([(word.start, word.end) for word in words], float)
    in_order = np.maximum.accumulate(rough.ravel()).reshape(-1, 2, 1)
    nearest = np.round(in_order / _FRAME_SECONDS).astype(int)
    places = np.clip(nearest + np.arange(-_REACH, _REACH + 1), 0, len(frames.word_costs) - 1)
    starts, ends = places[:, 0], places[:, 1]
    start_moves = starts * _FRAME_SECONDS - (rough[:, :1] + timing.start_shift)
    end_moves = ends * _FRAME_SECONDS - (rough[:, 1:] + timing.end_shift)
    firmness = np.where(_is_final(words), _FINAL_FIRMNESS, 1)[:, None]
    hiss_costs = np.array([_hiss_costs(word.text) for word in words])

    costs = frames.boundary_costs[places]
    costs[:, 0] += timing.later_start_cost * np.maximum(start_moves, 0)
    costs[:, 0] += timing.earlier_start_cost * np.maximum(-start_moves, 0)
    costs[:, 0] += hiss_costs[:, :1] * frames.hiss_between(starts, starts + _EDGE_FRAMES)
    costs[:, 1] += timing.end_cost * firmness * np.abs(end_moves) + _FAR_END_COST * end_moves**2
    costs[:, 1] += hiss_costs[:, 1:] * frames.hiss_between(ends - _EDGE_FRAMES, ends)
    return places, costs


def _best_boundaries(words: Sequence[TimedWord], timing: RoughTiming, frames: _Frames) -> Ints:
    """The (words, 2) best boundaries: each word's first frame, and the one after its last."""
    places, own_costs = (x.reshape(2 * len(words), -1) for x in _candidates(words, timing, frames))
    expected = _expected_frames(words, frames.num_spoken[-1])
    totals = own_costs[0] + frames.pause_costs[places[0]]
    backpointers = []
    for n in range(1, len(places)):
        first, end = places[n - 1][:, None], places[n][None]
        lengths = end - first
        if n % 2:  # a word
            costs = frames.word_costs[end] - frames.word_costs[first]
            costs += _DURATION_COST * np.log(np.maximum(lengths, 1) / expected[n // 2]) ** 2
            costs[lengths == 0] += _EMPTY_WORD_COST
        else:  # the pause after one, which may be empty
            costs = frames.pause_costs[end] - frames.pause_costs[first]
            is_punctuated = is_punctuation(words[n // 2 - 1].text[-1])
            costs[lengths > 0] += _PUNCTUATED_PAUSE_COST if is_punctuated else _PAUSE_COST
        costs[lengths < 0] = np.inf
        costs += totals[:, None]
        backpointers.append(costs.argmin(axis=0))
        totals = costs.min(axis=0) + own_costs[n]
    path = [np.argmin(totals - frames.pause_costs[places[-1]])]
    for choices in reversed(backpointers):
        path.append(choices[path[-1]])
    return places[np.arange(len(places)), path[::-1]].reshape(-1, 2)


def timed_in_clip(
    stretches: Iterable[tuple[SpokenStretch, list[TimedWord]]], timing: RoughTiming
) -> Iterator[TimedWord]:
    """The words with true times in the clip, from rough ones in the samples of their stretches."""
    for stretch, words in stretches:
        times = _FRAME_SECONDS * _best_boundaries(words, timing, _Frames.of(stretch))
        for word, span in zip(words, times, strict=True):
            start, end = stretch.in_clip(*span)
            yield word._replace(start=start, end=end)
