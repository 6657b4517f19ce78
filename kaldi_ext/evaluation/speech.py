"""Reading the speech that models are scored on."""

import logging
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.speech import Recording, SpeechSource
from kaldi_ext.corpora.tally import LeftOut, Tally, split_left_out
from kaldi_ext.text.asides import is_tag
from kaldi_ext.text.normaliser import Normaliser

log = logging.getLogger("kaldi_ext")


class ScoredSpeech(NamedTuple):
    recordings: list[Recording]
    left_out: list[LeftOut]


def read_scored_speech(source: SpeechSource, normaliser: Normaliser, scratch: Path) -> ScoredSpeech:
    """All the speech that can be read: leaving out what a model finds hard would flatter it."""
    recordings, left_out = split_left_out(source.read(scratch))
    words = (word for recording in recordings for word in normaliser.words(recording.text))
    if all(map(is_tag, words)):
        raise Tally(left_out=left_out).error(f"{source.path} has no transcribed speech")
    if count := sum(bool(recording.teacher) for recording in recordings):
        log.warning(
            "%s: %d transcripts are model-labelled, so the figures show agreement with that model,"
            " and are no error rates",
            *(source.path, count),
        )
    return ScoredSpeech(recordings, left_out)


def read_dev(source: SpeechSource | None, normaliser: Normaliser, scratch: Path) -> ScoredSpeech:
    """The speech of --dev-data, if there is any."""
    return read_scored_speech(source, normaliser, scratch) if source else ScoredSpeech([], [])
