"""Utterances on tiers, as Praat and ELAN have them: a tier for each speaker, with no overlaps."""

from itertools import count, pairwise
from typing import NamedTuple

from kaldi_ext.corpora.transcript import TimedTranscript
from kaldi_ext.corpora.writers.cues import Cue, one_line, utterances

_MARGIN_SECONDS = 0.1  # so that playing an utterance, or training on it, clips no word


class SpeakerTier(NamedTuple):
    """A speaker's cues. words_name: the name of the tier below, which has their words."""

    name: str
    words_name: str
    speaker: str
    cues: list[Cue]


def _with_margins(cues: list[Cue], seconds: float) -> list[Cue]:
    middles = [(cue.end + following.start) / 2 for cue, following in pairwise(cues)]
    result = []
    for cue, earliest, latest in zip(cues, [0.0, *middles], [*middles, seconds], strict=False):
        start = max(cue.start - _MARGIN_SECONDS, earliest)
        end = max(min(cue.end + _MARGIN_SECONDS, latest), cue.end)
        result.append(cue._replace(start=round(start, 3), end=round(end, 3)))
    return result


def _lanes(cues: list[Cue]) -> list[list[Cue]]:
    """One speaker's cues in lanes without overlaps, each of which becomes a tier."""
    lanes: list[list[Cue]] = []
    for cue in cues:
        own = (lane for lane in lanes if lane[0].speaker == cue.speaker)
        free = (
            lane for lane in own if lane[0].channel == cue.channel and lane[-1].end <= cue.start
        )
        if lane := next(free, None):
            lane.append(cue)
        else:
            lanes.append([cue])
    return lanes


def speaker_tiers(transcript: TimedTranscript) -> list[SpeakerTier]:
    """The tiers, named as by the Montreal Forced Aligner. With no words, one is left empty."""
    typed_order = {one_line(turn.speaker): turn.tier for turn in transcript.turns}
    lanes = sorted(_lanes(utterances(transcript)), key=lambda lane: typed_order[lane[0].speaker])
    tiers = []
    taken: set[str] = set()
    for lane in lanes or [[]]:
        speaker = lane[0].speaker if lane else ""
        cues = _with_margins(lane, transcript.seconds)
        if len(lanes) < 2 and not speaker:
            return [SpeakerTier("utterances", "words", speaker, cues)]
        base = speaker or "unknown"
        names = (base if number == 1 else f"{base} {number}" for number in count(1))
        name = next(name for name in names if taken.isdisjoint([name, f"{name} - words"]))
        tiers.append(SpeakerTier(name, f"{name} - words", speaker, cues))
        taken.update(tiers[-1][:2])
    return tiers
