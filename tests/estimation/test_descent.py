"""Mini-batch training: its batches, and when it stops."""

from itertools import pairwise

import numpy as np

from kaldi_ext.estimation.descent import Schedule, descend, shuffled_batches
from kaldi_ext.types.frames import splice


def test_early_stopping_returns_to_the_best_epoch():
    point, seen = np.zeros(1, np.float32), []

    def held_out_loss():
        seen.append(float(point[0]))
        return abs(seen[-1] - 1)

    losses = descend(
        [point], lambda _: [point - 50], lambda: range(5), held_out_loss, Schedule(50, 5, [0.1])
    )
    assert len(losses) == np.argmin(losses) + 3 < 50
    assert point[0] == seen[np.argmin(losses)]


def test_batches_hold_each_frame_once_spliced_within_its_utterance():
    utterances = [(np.arange(a, b)[:, None], np.arange(a, b)) for a, b in pairwise([0, 5, 6, 20])]
    batches = list(shuffled_batches(utterances, 6, 2, np.random.default_rng(0)))
    inputs, labels = map(np.concatenate, zip(*batches, strict=True))
    assert max(len(batch[0]) for batch in batches) <= 6
    np.testing.assert_array_equal(
        inputs[np.argsort(labels)], np.concatenate([splice(f, 2, 2) for f, _ in utterances])
    )


def test_training_ends_when_its_time_is_up(monkeypatch):
    clock, point = iter(range(1000)), np.zeros(1, np.float32)
    monkeypatch.setattr("kaldi_ext.estimation.descent.time.monotonic", lambda: next(clock))
    schedule = Schedule(50, 5, [0.1], seconds=12)
    losses = descend([point], lambda _: [point - 50], lambda: range(5), lambda: -point[0], schedule)
    assert len(losses) == 4
    assert next(clock) == 13
