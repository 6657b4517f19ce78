"""The cache of labels and layers: who may read it, and what it keeps."""

import os
import time

from kaldi_ext.acoustic.encoder.cache import SIZE_VARIABLE
from kaldi_ext.recognition.labels import Label
from kaldi_ext.training.labelling.store import LabelStore

TEACHER = "a" * 24
KEYS = ["1" * 32, "2" * 32]
LABELS = [Label(0.0, 1.0, ["secret"], [0.5])]


def test_an_older_releases_cache_loses_its_cut_labels_and_becomes_private(cache):
    cut = cache / f"labels/{TEACHER}-ru/11/{KEYS[0]}.json"
    layer = cache / f"1-{TEACHER}/3/{KEYS[0]}-16000.npy"
    for path in cut, layer:
        path.parent.mkdir(parents=True)
        path.touch()
    for path in cache.rglob("*"):
        path.chmod(0o755)
    store = LabelStore.of(f"{TEACHER}-ru")
    store.write(KEYS[1], LABELS)
    assert not cut.exists()
    assert layer.exists()
    assert store.read(KEYS[1]) == LABELS
    assert not [path for path in cache.rglob("*") if path.stat().st_mode & 0o077]


def test_labels_go_when_they_are_long_unused_or_too_many(cache, monkeypatch):
    store = LabelStore.of(TEACHER)
    for key in KEYS:
        store.write(key, LABELS)
    for path in cache.rglob("*.json"):
        os.utime(path, (0, time.time() - 31 * 86400))
    store.read(KEYS[1])
    store = LabelStore.of(TEACHER)
    assert [store.read(key) for key in KEYS] == [None, LABELS]
    monkeypatch.setenv(SIZE_VARIABLE, "0")
    store.trim()
    assert store.read(KEYS[1]) is None
