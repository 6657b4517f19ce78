"""Ten times some speech. Each copy has a speed of its own, since true copies would be left out."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import soundfile

from kaldi_ext.corpora.audio.clips import FULL_SCALE
from kaldi_ext.corpora.speech import SpeechSource
from kaldi_ext.corpora.tally import split_left_out

SPEEDS = np.linspace(0.85, 1.15, 10)


def write_ten_copies(data, target):
    target.mkdir()
    with TemporaryDirectory() as scratch:
        recordings, _ = split_left_out(SpeechSource(data).read(Path(scratch)))
        for number, recording in enumerate(recordings):
            rate = recording.clip.rate
            samples = recording.clip.samples(rate) / FULL_SCALE
            for copy, speed in enumerate(SPEEDS):
                places = np.arange(0, len(samples), speed)
                played = np.interp(places, np.arange(len(samples)), samples)
                soundfile.write(target / f"{copy}-{number}.wav", played, rate)
                (target / f"{copy}-{number}.txt").write_text(recording.text, "utf-8")
