"""The time left that a progress line states."""

from types import SimpleNamespace

from kaldi_ext.runner import progress


def test_the_time_left_is_reckoned_anew_for_each_pass(monkeypatch):
    lines = []
    clock = iter([0, 90, 100, 120])
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: next(clock)))
    monkeypatch.setattr(progress.log, "info", lambda form, *values: lines.append(form % values))
    meter = progress.Progress("training", 100)
    for done in 90, 0, 20:
        meter.show(done, 100)
    assert lines == ["training: 90%, 00:10 left", "training: 20%, 01:20 left"]
