"""Reading the speech that models are scored on."""

import logging
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.speech import Recording, SpeechSource
from kaldi_ext.corpora.tally import LeftOut, Tally
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.text.asides import is_tag
from kaldi_ext.text.normaliser import Normaliser

log = logging.getLogger("kaldi_ext")


class ScoredSpeech(NamedTuple):
    recordings: list[Recording]
    left_out: list[LeftOut]


def read_scored_speech(source: SpeechSource, normaliser: Normaliser, scratch: Path) -> ScoredSpeech:
    """All the speech that can be read: leaving out what a model finds hard would flatter it."""
    items = list(source.read(scratch))
    recordings = [item for item in items if isinstance(item, Recording)]
    left_out = [item for item in items if isinstance(item, LeftOut)]
    words = (word for recording in recordings for word in normaliser.words(recording.text))
    if all(map(is_tag, words)):
        causes = "".join(f"; {line}" for line in Tally(left_out=left_out).lines())
        raise KaldiExtError(f"{source.path} has no transcribed speech{causes}")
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
