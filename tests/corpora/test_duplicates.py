"""Copies of a recording are found by their sound, and other takes are not."""

import numpy as np
import voices
from speech_forms import encode

from kaldi_ext.corpora.audio import decode, resample, store
from kaldi_ext.corpora.duplicates import find_copies, fingerprint


def test_copies_are_grouped_and_other_takes_of_the_sentence_are_not(tmp_path):
    def of(samples, rate=voices.RATE):
        return fingerprint(store(samples, rate, tmp_path / "x.raw"))

    random = np.random.default_rng(0)
    takes = [voices.speak(["ami", "lune", "vino"], random) for _ in range(40)]
    mp3 = encode(tmp_path / "a.mp3", takes[1][:, None], voices.RATE, "mp3")
    copies = [
        of(takes[0]),
        fingerprint(decode(mp3, tmp_path / "x.raw")),
        of(resample(takes[2], voices.RATE, 22050), 22050),
        of(-0.1 * np.pad(takes[3], (1234, 8000))),
        of(takes[4][2501:-1500]),
        of(np.concatenate([random.normal(0, 0.002, 59 * voices.RATE), takes[5], takes[6]])),
    ]
    groups = find_copies([*map(of, takes), *copies])
    assert groups == [[0, 40], [1, 41], [2, 42], [3, 43], [4, 44], [5, 6, 45]]

    # The same first word, as with a prompt or a jingle, makes no copy.
    start = voices.speak(["emir"], random)
    assert find_copies([of(np.concatenate([start, take])) for take in takes[:4]]) == []
    assert (
        find_copies([of(np.zeros(0)), of(np.ones(3)), of(np.zeros(9000))]) == find_copies([]) == []
    )
