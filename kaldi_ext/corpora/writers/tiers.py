"""Utterances on tiers, as Praat and ELAN have them: a tier for each speaker, with no overlaps."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from itertools import count, pairwise
from typing import NamedTuple

from kaldi_ext.corpora.transcript import TimedTranscript, TimedWord
from kaldi_ext.corpora.writers.cues import Cue, one_line, utterances

_MARGIN_SECONDS = 0.1  # so that playing an utterance, or training on it, clips no word


class SpeakerTier(NamedTuple):
    """A speaker's cues, and the names of the tiers below, which have their words and phones.

    phones_name: empty if the transcript has no phones.
    """

    name: str
    words_name: str
    phones_name: str
    speaker: str
    cues: list[Cue]

    @property
    def words(self) -> list[TimedWord]:
        return [word for cue in self.cues for word in cue.words]

    @property
    def phones(self) -> list[TimedWord]:
        return [phone for cue in self.cues for word in cue.words for phone in _phones_of(word, cue)]


def _phones_of(word: TimedWord, cue: Cue) -> Iterator[TimedWord]:
    """A word's phones, cut to its time, since ELAN allows none to reach outside it."""
    if word.confidence == 0:  # its time is a guess, or its phones are unknown
        return
    first = bisect_right(cue.phones, word.start, key=lambda phone: phone.end)
    end = bisect_left(cue.phones, word.end, key=lambda phone: phone.start)
    for phone in cue.phones[first:end]:
        yield TimedWord(
            one_line(phone.text), max(phone.start, word.start), min(phone.end, word.end)
        )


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
    has_phones = any(turn.phones for turn in transcript.turns)
    tiers = []
    taken: set[str] = set()
    for lane in lanes or [[]]:
        speaker = lane[0].speaker if lane else ""
        cues = _with_margins(lane, transcript.seconds)
        if len(lanes) < 2 and not speaker:
            return [
                SpeakerTier("utterances", "words", "phones" if has_phones else "", speaker, cues)
            ]
        base = speaker or "unknown"
        names = (base if number == 1 else f"{base} {number}" for number in count(1))
        triples = ([name, f"{name} - words", f"{name} - phones"] for name in names)
        name, words_name, phones_name = next(filter(taken.isdisjoint, triples))
        tiers.append(
            SpeakerTier(name, words_name, phones_name if has_phones else "", speaker, cues)
        )
        taken.update([name, words_name, phones_name])
    return tiers
