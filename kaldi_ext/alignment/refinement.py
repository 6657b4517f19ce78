"""Refining the phone and word boundaries of a model with coarse frames, in speech of any length."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kaldi_ext.alignment.word_aligner import AlignedSlot
from kaldi_ext.arrays import Floats, Ints, offsets_of
from kaldi_ext.corpora.audio.clips import Clip
from kaldi_ext.features.front_end import FeatureExtractor
from kaldi_ext.hmm.text_graph import ANY_SPEECH
from kaldi_ext.methods.soft_tying.boundaries import FRAME_SECONDS, PAUSE, refine_starts

_MARGIN_FRAMES = 30  # of a pause, that are read on each side of a phrase
_MOST_PHRASE_SEGMENTS = 200
_TRAINING_FRAMES = 12_000  # for one GMM, and up to twice as many. More gain little


class AlignedClip(NamedTuple):
    clip: Clip
    slots: list[AlignedSlot]


class _Phrase(NamedTuple):
    """The frames `first` to `end` of a clip, which begin and end within a segment.

    boundaries: (segments - 1,), frames of the clip.  sounds: (segments,).
    """

    number: int  # of the clip
    first: int
    end: int
    boundaries: Ints
    sounds: Ints


def _frame(seconds: float) -> int:
    return round(seconds / FRAME_SECONDS)


def _phrases(number: int, aligned: AlignedClip, sound_of: Mapping[int, int]) -> Iterator[_Phrase]:
    """A clip's phrases. They are cut in the middle of a segment, so that any boundary can move."""
    length = _frame(aligned.clip.seconds)
    sound_at: dict[int, int] = {}  # by the frame at which it starts
    for slot in aligned.slots:
        sound_at |= {_frame(x.start): sound_of.get(x.phone, ANY_SPEECH) for x in slot.phones}
        sound_at[_frame(slot.end)] = PAUSE
    edges = np.array([0, *sound_at, length]).clip(max=length)
    sounds = np.array([PAUSE, *sound_at.values()])
    durations = np.diff(edges)
    is_cut = (durations >= _MARGIN_FRAMES) & np.isin(sounds, (PAUSE, ANY_SPEECH))
    is_cut[::_MOST_PHRASE_SEGMENTS] = True
    is_cut[-1] = True
    middles = edges[:-1] + durations // 2
    middles[[0, -1]] = 0, length
    for left, right in pairwise(np.flatnonzero(is_cut)):
        boundaries = edges[left + 1 : right + 1]
        first = max(middles[left], boundaries[0] - _MARGIN_FRAMES)
        end = min(middles[right], boundaries[-1] + _MARGIN_FRAMES)
        if first < end:
            yield _Phrase(number, first, end, boundaries, sounds[left : right + 1])


def _features(extractor: FeatureExtractor, clip: Clip, phrase: _Phrase) -> Floats:
    """A phrase's (frames, dim) MFCCs less their mean. Each window is centred on its frame."""
    num_frames = phrase.end - phrase.first
    part = clip.part(phrase.first * FRAME_SECONDS, phrase.end * FRAME_SECONDS)
    overhang = round((extractor.first_centre - FRAME_SECONDS / 2) * extractor.rate)
    samples = np.pad(part.samples(extractor.rate), (overhang, 3 * overhang), "symmetric")
    frames = extractor.compute(samples)[:num_frames]
    return frames - frames.mean(axis=0)


def _refined_boundaries(phrases: Sequence[_Phrase], clips: Sequence[AlignedClip]) -> list[Ints]:
    """The new boundaries of each phrase, from one GMM."""
    extractor = FeatureExtractor("mfcc", None)
    frames = [_features(extractor, clips[x.number].clip, x) for x in phrases]
    delays = offsets_of([len(own) for own in frames])[:-1] - [x.first for x in phrases]
    starts = [np.append(x.first, x.boundaries) + d for x, d in zip(phrases, delays, strict=True)]
    refined = refine_starts(
        np.concatenate(frames),
        np.concatenate(starts),
        np.concatenate([x.sounds for x in phrases]),
        np.concatenate([np.arange(len(own)) == 0 for own in starts]),
    )
    parts = np.split(refined, offsets_of([len(own) for own in starts])[1:-1])
    return [own[1:] - delay for own, delay in zip(parts, delays, strict=True)]


def refine_boundaries(
    clips: Sequence[AlignedClip], sound_of: Mapping[int, int]
) -> list[AlignedClip]:
    """The clips with refined times. Their words and phones stay, and so does their order.

    sound_of: for each phone, a positive number that its word positions share, or PAUSE.
    """
    phrases = [x for n, aligned in enumerate(clips) for x in _phrases(n, aligned, sound_of)]
    offsets = offsets_of([x.end - x.first for x in phrases])
    num_groups = max(offsets[-1] // _TRAINING_FRAMES, 1)
    cuts = np.searchsorted(offsets, np.linspace(0, offsets[-1], num_groups + 1))
    moves: list[dict[int, int]] = [{} for _ in clips]
    for first, end in pairwise(np.unique(cuts)):
        group = phrases[first:end]
        for phrase, refined in zip(group, _refined_boundaries(group, clips), strict=True):
            moves[phrase.number].update(zip(phrase.boundaries, refined.tolist(), strict=True))
    return list(map(_moved, clips, moves))


def _moved(aligned: AlignedClip, moves: Mapping[int, int]) -> AlignedClip:
    """The clip with its boundaries at new frames. moves: by their old ones."""

    def new_time(seconds: float) -> float:
        frame = _frame(min(seconds, aligned.clip.seconds))
        return moves.get(frame, frame) * FRAME_SECONDS

    return aligned._replace(slots=[slot.retimed(new_time) for slot in aligned.slots])
