"""Voice activity detection (VAD): finding speech among silence, noise and music, with Silero."""

import os
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from faster_whisper.vad import VadOptions, get_speech_timestamps

from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.audio.clips import FULL_SCALE, Clip
from kaldi_ext.recognition.labels import Span, utterances

RATE = 16000
_LOUDEST = 0.5  # of full scale, to which a quieter clip is raised
_OPTIONS = VadOptions(
    min_speech_duration_ms=100,
    max_speech_duration_s=15,
    min_silence_duration_ms=200,
    speech_pad_ms=120,
)


class SpokenStretch(NamedTuple):
    """An utterance that VAD has found.

    parts: in seconds of its clip, with pauses between them.
    samples: of the parts alone, at RATE, from -1 to 1.
    """

    parts: list[Span]
    samples: Floats

    @property
    def start(self) -> float:
        return self.parts[0][0]

    @property
    def end(self) -> float:
        return self.parts[-1][1]

    @property
    def spoken_seconds(self) -> float:
        return len(self.samples) / RATE

    def joins(self) -> Floats:
        """The (parts - 1,) times at which a pause was cut out, in seconds of `samples`."""
        return np.cumsum([end - start for start, end in self.parts[:-1]])

    def in_clip(self, start: float, end: float) -> Span:
        """The times in the clip of a span of `samples`. It takes in no pause at either end."""
        offsets = np.pad(self.joins(), (1, 0))
        first = np.searchsorted(offsets, start, "right") - 1
        last = max(np.searchsorted(offsets, end, "left") - 1, first)
        start = self.parts[first][0] + start - offsets[first]
        end = self.parts[last][0] + end - offsets[last]
        return min(float(start), self.end), min(float(end), self.end)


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
        yield SpokenStretch(spans[run], spoken)
