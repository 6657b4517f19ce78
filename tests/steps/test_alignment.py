"""Speech is matched to its words, and cut with them."""

from pathlib import Path

import numpy as np
import pytest
import voices
from chain_models import load

from kaldi_ext.corpora.audio import store
from kaldi_ext.steps.nnet.alignment import LONGEST_SECONDS, Aligner

pytestmark = pytest.mark.usefixtures("chain_recipe")


def long_recording(count):
    """Its words, the middle of each in seconds, and its clip."""
    random = np.random.default_rng(0)
    words = random.choice(voices.WORDS, count).tolist()
    sounds = [voices.speak([word], random)[1500:-1500] for word in words]
    ends = np.cumsum([len(sound) for sound in sounds])
    middles = (ends - np.array([len(sound) for sound in sounds]) / 2) / voices.RATE
    return words, middles, store(np.concatenate(sounds), voices.RATE, Path("long.raw"))


def spoken_in(clip, words, middles):
    inside = (clip.first <= middles * clip.rate) & (middles * clip.rate < clip.end)
    return [word for word, is_inside in zip(words, inside, strict=True) if is_inside]


@pytest.mark.parametrize("layout", ["vosk", "old_vosk"])
def test_a_long_recording_is_cut_with_its_words(layout):
    words, middles, clip = long_recording(200)
    pieces = list(Aligner(load(layout)).cut(clip, words))
    assert sum(piece.clip.seconds for piece in pieces) == pytest.approx(clip.seconds)
    for piece in pieces:
        assert piece.clip.seconds <= LONGEST_SECONDS
        assert piece.words == spoken_in(piece.clip, words, middles)


def test_cutting_recovers_from_faults_in_the_text():
    words, middles, clip = long_recording(400)
    unspoken = np.random.default_rng(1).choice(voices.WORDS, 30).tolist()
    text = [*words[20:100], "zebra", *words[101:200], *unspoken, *words[200:]]
    pieces = list(Aligner(load("vosk")).cut(clip, text))
    right = [p for p in pieces if p.words == spoken_in(p.clip, words, middles)]
    assert sum(len(piece.words) for piece in right) > 280
    assert right[-1].clip.end == clip.end
    assert any("zebra" in piece.words for piece in pieces)
