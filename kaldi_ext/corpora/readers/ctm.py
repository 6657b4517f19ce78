"""NIST's CTM for one recording: `recording channel start duration word [confidence]`."""

from collections.abc import Collection
from pathlib import Path
from string import ascii_uppercase

from kaldi_ext.corpora.readers.form import Annotation, TimedText, TranscriptForm
from kaldi_ext.corpora.readers.tiers import join_words
from kaldi_ext.corpora.readers.times import parse_seconds
from kaldi_ext.corpora.transcript import channel_speaker
from kaldi_ext.errors import KaldiExtError


def _channel_numbers(names: Collection[str]) -> dict[str, int]:
    """The channels' numbers, from A, B or 1, 2, or from 0. A lone first one says nothing."""
    if all(len(name) == 1 and name in ascii_uppercase for name in names):
        numbers = {name: ascii_uppercase.index(name) for name in names}
    elif all(name.isdecimal() and len(name) < 4 for name in names):
        first = min(1, *map(int, names))
        numbers = {name: int(name) - first for name in names}
    else:
        return {}
    return numbers if any(numbers.values()) else {}


def parse(text: str, path: Path) -> TimedText:
    """A CTM file's utterances. Each channel is a speaker, whose words are joined apart."""
    words: dict[str, list[Annotation]] = {}
    recordings = set()
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.startswith(";;"):
            continue
        try:
            recording, channel, start, duration, word, *_ = line.split()
            first = parse_seconds(start)
            timed = Annotation(first, round(first + parse_seconds(duration), 6), word)
        except ValueError as error:
            raise KaldiExtError(
                f"{path}:{number}: expected a recording, a channel, a start, a duration and a word"
            ) from error
        words.setdefault(channel.upper(), []).append(timed)
        recordings.add(recording)
        if len(recordings) > 1:
            raise KaldiExtError(f"{path}:{number}: a second recording: give each its own file")
    numbers = _channel_numbers(words)
    annotations = []
    for name, own in words.items():
        speaker = name if len(words) > 1 else ""
        if name in numbers:
            speaker = channel_speaker(numbers[name])
        annotations += [
            item._replace(speaker=speaker, channel=numbers.get(name)) for item in join_words(own)
        ]
    return TimedText(sorted(annotations, key=lambda item: item.start))


FORM = TranscriptForm((".ctm",), parse)
