"""Copies of a recording are found by their sound, and other takes are not."""

import numpy as np
import voices
from speech_forms import encode

from kaldi_ext.corpora.audio.clips import decode, resample, store
from kaldi_ext.corpora.audio.duplicates import find_copies, fingerprint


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


def test_takes_of_a_short_word_at_one_pitch_are_no_copies(tmp_path):
    def of(samples):
        return fingerprint(store(samples, 8000, tmp_path / "x.raw"))

    def take(random):
        """One harmonic has nearly all the energy, as in "two"."""
        times = np.arange(3200) / 8000
        phases = 2 * np.pi * (160 * times + 20 * times**2)
        levels = {1: 0.1, 2: 1, 3: 0.1, 4: 0.05, 5: 0.05}
        vowel = sum(x * np.sin(n * phases + random.uniform(0, 7)) for n, x in levels.items())
        return 0.3 * vowel * np.hanning(3200) ** 2 + random.normal(0, 0.003, 3200)

    random = np.random.default_rng(0)
    takes = [take(random) for _ in range(12)]
    mp3 = encode(tmp_path / "a.mp3", takes[0][:, None], 8000, "mp3")
    copies = [fingerprint(decode(mp3, tmp_path / "x.raw")), of(0.2 * np.pad(takes[1], 777))]
    assert find_copies([*map(of, takes)]) == []
    assert find_copies([*map(of, takes[:3]), *copies]) == [[0, 3], [1, 4]]
