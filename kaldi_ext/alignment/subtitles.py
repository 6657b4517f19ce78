"""Mending the times of subtitles, which often cut a word or take one from the next cue."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, chain

from kaldi_ext.alignment.aligner import Aligner
from kaldi_ext.alignment.word_aligner import AlignedSlot
from kaldi_ext.corpora.audio.clips import Clip
from kaldi_ext.corpora.loading import Recording
from kaldi_ext.runner.threads import map_in_threads
from kaldi_ext.text.normaliser import Normaliser

_REACH_SECONDS = 3.0  # how far outside a run of cues its words are looked for
_MOST_OVERLAP_SECONDS = 1.0  # cues that overlap by more are spoken at once, not in turn
_BATCH_CUES = 8
_OWN_MARGIN_SECONDS = 0.2  # of pause that a cue keeps around its words
_OTHER_MARGIN_SECONDS = 0.1  # and that it keeps away from other speech
_LEAST_OTHER_SECONDS = 0.2


def _follows(first: Clip, second: Clip) -> bool:
    gap = (second.first - first.end) / first.rate
    return first.path == second.path and -_MOST_OVERLAP_SECONDS <= gap <= 2 * _REACH_SECONDS


def _can_move(recording: Recording) -> bool:
    """Whether it is a cue, and one that does not hold nearly all of its recording already."""
    whole = recording.whole
    return whole is not None and whole.seconds - recording.clip.seconds > _OWN_MARGIN_SECONDS


def _runs(recordings: Sequence[Recording]) -> Iterator[list[int]]:
    """The numbers of cues that follow each other closely."""
    cues = [number for number, recording in enumerate(recordings) if _can_move(recording)]
    cues.sort(key=lambda number: (recordings[number].clip.path, recordings[number].clip.first))
    run: list[int] = []
    for number in cues:
        if run and not _follows(recordings[run[-1]].clip, recordings[number].clip):
            yield run
            run = []
        run.append(number)
    if run:
        yield run


def _in_pause(written: float, own: float, other: float) -> float:
    """The time nearest to `written` in the pause between a cue's speech and other speech."""
    half = (other - own) / 2
    nearest = own + max(-_OWN_MARGIN_SECONDS, min(half, _OWN_MARGIN_SECONDS))
    furthest = other - max(-_OTHER_MARGIN_SECONDS, min(half, _OTHER_MARGIN_SECONDS))
    return sorted([nearest, written, furthest])[1]


def _fitted(
    cue: Clip, context: Clip, own: Sequence[AlignedSlot], heard: Sequence[AlignedSlot]
) -> Clip:
    """A cue's clip, moved to hold its own words. The slots' times count from that of `context`."""
    if not own:
        return cue
    outside = _OTHER_MARGIN_SECONDS + 2 * _OWN_MARGIN_SECONDS
    start, end = own[0].start, own[-1].end
    before = max((x.end for x in heard if x.end <= start), default=-outside)
    after = min((x.start for x in heard if x.start >= end), default=context.seconds + outside)
    written = [(sample - context.first) / context.rate for sample in (cue.first, cue.end)]
    return context.part(
        max(_in_pause(written[0], start, before), 0), _in_pause(written[1], end, after)
    )


def _fit_in_a_row(aligner: Aligner, normaliser: Normaliser, cues: list[Recording]) -> list[Clip]:
    whole = cues[0].whole
    assert whole
    reach = round(_REACH_SECONDS * whole.rate)
    first = max(cues[0].clip.first - reach, whole.first)
    end = min(max(cue.clip.end for cue in cues) + reach, whole.end)
    context = replace(whole, first=first, end=end)
    slots = [normaliser.slots(cue.text) for cue in cues]
    placements = aligner.place(context, [*chain(*slots)])
    heard = [x for x in placements if x.words or x.end - x.start >= _LEAST_OTHER_SECONDS]
    clips = []
    for cue, own_slots, slots_done in zip(cues, slots, accumulate(map(len, slots)), strict=True):
        own = [x for x in heard if slots_done - len(own_slots) <= x.slot < slots_done]
        is_whole = len(own) >= sum(() not in slot.readings for slot in own_slots)
        clips.append(_fitted(cue.clip, context, own if is_whole else [], heard))
    return clips


def fit_cues(
    aligner: Aligner, normaliser: Normaliser, recordings: Sequence[Recording]
) -> list[Recording]:
    """Move each bound of a cue as little as gives it all of its own words, and no others.

    A cue whose words are not all found stays as it is, and so does whatever is no cue.
    """
    batches = [
        (run, first) for run in _runs(recordings) for first in range(0, len(run), _BATCH_CUES)
    ]

    def fit(batch: tuple[list[int], int]) -> dict[int, Clip]:
        """The new clips of a batch. A neighbour on each side accounts for the speech there."""
        run, first = batch
        numbers = run[max(first - 1, 0) : first + _BATCH_CUES + 1]
        clips = _fit_in_a_row(aligner, normaliser, [recordings[number] for number in numbers])
        own = run[first : first + _BATCH_CUES]
        return {number: clip for number, clip in zip(numbers, clips, strict=True) if number in own}

    fitted = list(recordings)
    for clips in map_in_threads(fit, batches, "checking the times of cues") if batches else ():
        for number, clip in clips.items():
            fitted[number] = recordings[number]._replace(clip=clip)
    return fitted
