"""Made-up recordings of many words, whose times are known."""

from typing import NamedTuple

import numpy as np
import voices

from kaldi_ext.corpora.audio.clips import Clip, store


class LongSpeech(NamedTuple):
    """spans: (words, 2), the start and end of each in seconds."""

    words: list[str]
    spans: np.ndarray
    clip: Clip

    def spoken_in(self, clip):
        middles = self.spans.mean(axis=1) * clip.rate
        inside = (clip.first <= middles) & (middles < clip.end)
        return [word for word, is_inside in zip(self.words, inside, strict=True) if is_inside]


def long_speech(path, count, seed=0, noise=0.0):
    """A third of the words have a pause after them."""
    random = np.random.default_rng(seed)
    words = random.choice(voices.WORDS, count).tolist()
    edge = round(0.25 * voices.RATE)
    sounds = [voices.speak([word], random, pause_share=0)[edge:-edge] for word in words]
    pauses = [random.normal(0, 0.002, random.choice([0, 0, 2400])) for _ in words]
    ends = edge + np.cumsum([len(a) + len(b) for a, b in zip(sounds, pauses, strict=True)])
    ends -= [len(pause) for pause in pauses]
    spans = np.column_stack([ends - [len(sound) for sound in sounds], ends]) / voices.RATE
    silence = random.normal(0, 0.002, edge)
    parts = [part for pair in zip(sounds, pauses, strict=True) for part in pair]
    samples = np.concatenate([silence, *parts, silence])
    samples += random.normal(0, noise, len(samples))
    return LongSpeech(words, spans, store(samples, voices.RATE, path))
