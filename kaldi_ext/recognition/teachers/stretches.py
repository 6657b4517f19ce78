"""Finding the speech among silence, noise and music, with the Silero detector."""

import os
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from faster_whisper.vad import VadOptions, get_speech_timestamps

from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.audio import FULL_SCALE, Clip
from kaldi_ext.recognition.teachers.teacher import utterances

RATE = 16000
_LOUDEST = 0.5  # of full scale, to which a quieter clip is raised
_OPTIONS = VadOptions(
    min_speech_duration_ms=100,
    max_speech_duration_s=15,
    min_silence_duration_ms=200,
    speech_pad_ms=120,
)


class SpokenStretch(NamedTuple):
    """start, end: in seconds of its clip.  samples: at RATE, from -1 to 1, without its pauses."""

    start: float
    end: float
    samples: Floats

    @property
    def spoken_seconds(self) -> float:
        return len(self.samples) / RATE


def speech_in(clip: Clip) -> Iterator[SpokenStretch]:
    # The detector's runtime would report its use to its maker. It reads this when first imported.
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    samples = clip.samples(RATE) / np.float32(FULL_SCALE)
    peak = float(np.abs(samples).max(initial=0))
    if not peak:
        return
    samples *= np.float32(max(_LOUDEST / peak, 1))
    found = get_speech_timestamps(samples, _OPTIONS)
    spans = [(part["start"] / RATE, part["end"] / RATE) for part in found]
    for run in utterances(spans):
        spoken = np.concatenate([samples[part["start"] : part["end"]] for part in found[run]])
        yield SpokenStretch(spans[run][0][0], spans[run][-1][1], spoken)
