"""Cutting a long recording into utterances, at the pauses between the words that were found."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, pairwise
from typing import NamedTuple

from kaldi_ext.alignment.word_aligner import AlignedSlot
from kaldi_ext.corpora.audio.clips import Clip
from kaldi_ext.text.normaliser import Slot

LONGEST_SECONDS = 20.0  # of an utterance that is not cut
_PIECE_SECONDS = 12.0
_PAUSE_SECONDS = 0.15  # a shorter one may be the closure of a stop
_MARGIN_SECONDS = 0.5  # the most pause that a piece keeps at each end
_LEAST_EXTRA_SECONDS = 0.3  # less speech without text is taken for a breath, or an odd phone
_LEAST_LONE_SLOTS = 3  # fewer, between two faults, may have been found by chance

Phrase = list[AlignedSlot]


class Piece(NamedTuple):
    """A piece of a recording. An empty clip means unspoken text, and no slots the reverse."""

    clip: Clip
    slots: Sequence[Slot]


def _must_be_spoken(slots: Sequence[Slot]) -> bool:
    return any(() not in slot.readings for slot in slots)


def _unbroken_runs(slots: Sequence[Slot], heard: Sequence[AlignedSlot]) -> list[Phrase]:
    """The words between the faults: speech without text, and text that was not spoken."""
    runs: list[Phrase] = [[]]
    for placement in heard:
        run = runs[-1]
        if not placement.words:
            runs.append([])
        elif run and _must_be_spoken(slots[run[-1].slot + 1 : placement.slot]):
            runs.append([placement])
        else:
            run.append(placement)
    return [run for run in runs if run and (len(run) >= _LEAST_LONE_SLOTS or len(runs) == 1)]


def _seconds(phrase: Phrase) -> float:
    return phrase[-1].end - phrase[0].start


def _short_enough(phrase: Phrase) -> Iterator[Phrase]:
    """The phrase in parts that fit: without a real pause, cut at the widest gap near the middle."""
    if len(phrase) == 1 or _seconds(phrase) <= _PIECE_SECONDS:
        yield phrase
        return
    places = range(len(phrase) // 3 or 1, 2 * len(phrase) // 3 + 1)
    cut = max(places, key=lambda place: phrase[place].start - phrase[place - 1].end)
    yield from _short_enough(phrase[:cut])
    yield from _short_enough(phrase[cut:])


def _utterances(run: Phrase, is_known: Callable[[str], bool]) -> list[Phrase]:
    """The run's phrases, joined while they fit. One with an OOV word stays alone."""
    phrases = [run[:1]]
    for previous, placement in pairwise(run):
        if placement.start - previous.end >= _PAUSE_SECONDS:
            phrases.append([])
        phrases[-1].append(placement)
    joined: list[Phrase] = []
    for phrase in chain.from_iterable(map(_short_enough, phrases)):
        both = joined[-1] + phrase if joined else []
        is_near = bool(joined) and phrase[0].start - joined[-1][-1].end <= 2 * _MARGIN_SECONDS
        is_usable = all(is_known(word) for placement in both for word in placement.words)
        if is_near and is_usable and _seconds(both) <= _PIECE_SECONDS:
            joined[-1] = both
        else:
            joined.append(phrase)
    return joined


def cut(
    clip: Clip,
    slots: Sequence[Slot],
    placements: Sequence[AlignedSlot],
    is_known: Callable[[str], bool],
) -> Iterator[Piece]:
    """The pieces of a recording, in order of time. Every slot that must be spoken lands in one."""
    heard = [x for x in placements if x.words or x.end - x.start >= _LEAST_EXTRA_SECONDS]
    # The pause between two sounds is shared, and that at an end of the recording is not.
    middles = [(left.end + right.start) / 2 for left, right in pairwise(heard)]
    bounds = dict(zip(heard, pairwise([0.0, *middles, clip.seconds]), strict=False))
    utterances = {
        phrase[0]: phrase
        for run in _unbroken_runs(slots, heard)
        for phrase in _utterances(run, is_known)
    }
    done = 0
    for placement in heard:
        if not placement.words:
            yield Piece(clip.part(placement.start, placement.end), ())
        elif phrase := utterances.get(placement):
            start = max(bounds[placement][0], placement.start - _MARGIN_SECONDS)
            end = min(bounds[phrase[-1]][1], phrase[-1].end + _MARGIN_SECONDS)
            if _must_be_spoken(slots[done : placement.slot]):
                yield Piece(clip.part(start, start), slots[done : placement.slot])
            done = phrase[-1].slot + 1
            yield Piece(clip.part(start, end), slots[placement.slot : done])
    if _must_be_spoken(slots[done:]):
        yield Piece(clip.part(clip.seconds, clip.seconds), slots[done:])
