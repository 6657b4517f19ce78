"""Where each speaker is in the audio: in which channel of a call, and in which part of a cue."""

from collections.abc import Sequence
from itertools import accumulate, groupby
from pathlib import Path

from kaldi_ext.corpora.audio.calls import (
    ChannelLevels,
    Interval,
    levels_unless_mono,
    measure_levels,
)
from kaldi_ext.corpora.entries import Entry
from kaldi_ext.corpora.readers.form import Annotation


def _in_turn(parts: Sequence[Annotation], levels: ChannelLevels | None) -> list[Annotation]:
    """Divide a cue among its voices, at the pauses nearest to where their texts' lengths say."""
    start, end = parts[0].start, parts[0].end or 0.0
    lengths = [len(part.text) for part in parts]
    seconds = [(end - start) * length / sum(lengths) for length in lengths]
    cuts = list(accumulate(seconds[:-1], initial=start))
    for number in range(1, len(parts)) if end > start else ():
        reach = min(seconds[number - 1], seconds[number]) / 2
        cuts[number] = round(levels.pause_near(cuts[number], reach) if levels else cuts[number], 3)
    return [
        part._replace(start=first, end=last)
        for part, first, last in zip(parts, cuts, [*cuts[1:], end], strict=True)
    ]


def _by_cue(annotations: Sequence[Annotation]) -> list[list[Annotation]]:
    """The voices of each cue. Any other annotation is alone."""
    groups = []
    for (*_, is_shared), group in groupby(annotations, lambda x: (x.start, x.end, x.shares_cue)):
        items = list(group)
        groups += [items] if is_shared else [[item] for item in items]
    return groups


def _channels(
    annotations: Sequence[Annotation], levels: ChannelLevels | None
) -> dict[str, int | None]:
    """Each speaker's channel: the one that the transcript names, or else that the audio shows."""
    named = {item.speaker: item.channel for item in annotations if item.channel is not None}
    if levels and named and max(named.values()) < levels.powers.shape[1]:
        return dict(named)
    if not (levels and levels.is_call()):
        return {}
    turns: dict[str, list[Interval]] = {}
    for item in annotations:
        turns.setdefault(item.speaker, []).append((item.start, item.end or 0.0))
    return levels.channels_of(turns)


def place_speakers(annotations: Sequence[Annotation], recording: Path) -> list[Annotation]:
    """The annotations, each with its speaker's channel and part of a shared cue.

    Only a recording of several channels, or with several voices in a cue, is decoded.
    """
    has_shared_cues = any(item.shares_cue for item in annotations)
    levels = measure_levels(recording) if has_shared_cues else levels_unless_mono(recording)
    cues = _by_cue(annotations)
    divided = [_in_turn(parts, levels) if len(parts) > 1 else parts for parts in cues]
    channels = _channels([part for parts in divided for part in parts], levels)
    placed = []
    for whole, parts in zip(cues, divided, strict=True):
        own = [channels.get(part.speaker) for part in parts]
        # The sides of a call may speak at once, and neither is heard in the other's channel.
        are_apart = None not in own and len(set(own)) == len(own)
        placed += [
            part._replace(channel=channel)
            for part, channel in zip(whole if are_apart else parts, own, strict=True)
        ]
    return placed


def with_channels(entries: Sequence[Entry]) -> list[Entry]:
    """The timed rows of one recording in a table, each in its speaker's channel if it is a call."""
    annotations = [Annotation(x.audio.start, x.audio.end, "", x.speaker) for x in entries]
    channels = _channels(annotations, levels_unless_mono(Path(entries[0].audio.location)))
    return [x._replace(audio=x.audio._replace(channel=channels.get(x.speaker))) for x in entries]
