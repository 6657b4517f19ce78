"""NIST's CTM for one recording: `recording channel start duration word [confidence]`."""

from pathlib import Path

from kaldi_ext.corpora.readers.form import Annotation, TimedText, TranscriptForm
from kaldi_ext.corpora.readers.tiers import join_words
from kaldi_ext.corpora.readers.times import parse_seconds
from kaldi_ext.errors import KaldiExtError


def parse(text: str, path: Path) -> TimedText:
    words = []
    recordings = set()
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.startswith(";;"):
            continue
        try:
            recording, _, start, duration, word, *_ = line.split()
            first = parse_seconds(start)
            words.append(Annotation(first, round(first + parse_seconds(duration), 6), word))
        except ValueError as error:
            raise KaldiExtError(
                f"{path}:{number}: expected a recording, a channel, a start, a duration and a word"
            ) from error
        recordings.add(recording)
        if len(recordings) > 1:
            raise KaldiExtError(f"{path}:{number}: a second recording: give each its own file")
    return TimedText(join_words(words))


FORM = TranscriptForm((".ctm",), parse)
