"""The cache of a borrowed network's layers: what it saves, its size, and its failures."""

import errno
import os
import time
from pathlib import Path

import numpy as np
import pytest

from kaldi_ext.acoustic.encoder.cache import CACHE_VARIABLE, SIZE_VARIABLE
from kaldi_ext.acoustic.encoder.store import LayerStore
from kaldi_ext.corpora.segments import Audio
from kaldi_ext.errors import KaldiExtError

FILE_BYTES = 128 + 2 * 50  # numpy's header, and the frames of a second


class CountingNetwork:
    """Its one value is a sample of each frame."""

    rate = 8000
    runs = 0

    def run(self, samples, layers):
        self.runs += 1
        return [samples[::160, None] for _ in layers]


def second(level):
    return Audio(np.full(8000, level, "<i2"), 8000)


def store():
    return LayerStore("a", CountingNetwork)


def cached_levels(cache):
    return sorted(int(np.load(path)[0, 0]) for path in cache.glob("1-*/*/*.npy"))


def leave_room_for(num_files, monkeypatch):
    monkeypatch.setenv(SIZE_VARIABLE, str((num_files + 0.5) * FILE_BYTES / 1e9))


def date(path, days_ago):
    os.utime(path, (time.time(), time.time() - days_ago * 86400))


def test_the_network_runs_only_for_what_is_missing_or_damaged():
    network = CountingNetwork()
    audio = Audio(np.arange(8000, dtype="<i2"), 8000)
    computed, _ = LayerStore("a", lambda: network).rows(audio, ["x/y", "z"])
    (read,) = LayerStore("a", lambda: pytest.fail("the network is loaded")).rows(audio, ["z"])
    np.testing.assert_array_equal(read, computed, strict=True)
    for digest, other in (
        ("b", audio),
        ("a", audio._replace(rate=16000)),
        ("a", audio._replace(levels=audio.levels[::-1])),
    ):
        LayerStore(digest, lambda: network).rows(other, ["z"])
    assert network.runs == 4
    (path,) = store().files(audio, ["x/y"])
    for damaged in b"", path.read_bytes()[:-10]:
        path.write_bytes(damaged)
        np.testing.assert_array_equal(store().rows(audio, ["x/y"])[0], computed)
        assert len(np.load(path)) == 50


def test_the_least_recently_used_go_first_whichever_network_wrote_them(cache, monkeypatch):
    other = LayerStore("b", CountingNetwork)
    for days_ago, owner, level in (4, store(), 1), (3, other, 2), (2, store(), 3), (1, other, 4):
        owner.rows(second(level), ["z"])
        date(*owner.files(second(level), ["z"]), days_ago)
    store().rows(second(1), ["z"])
    leave_room_for(3, monkeypatch)
    store().rows(second(5), ["z"])
    assert cached_levels(cache) == [1, 4, 5]


@pytest.mark.parametrize("room", [0, 3])
def test_a_run_that_outgrows_the_cache_is_right_and_is_told_once(room, cache, monkeypatch):
    warnings = []
    monkeypatch.setattr(
        "kaldi_ext.acoustic.encoder.store.log.warning", lambda *w: warnings.append(w)
    )
    leave_room_for(room, monkeypatch)
    own = store()
    for level in 2 * list(range(6)):
        assert (own.rows(second(level), ["z"])[0] == level).all()
        assert len(cached_levels(cache)) <= room
    assert [warning[-1] for warning in warnings] == [SIZE_VARIABLE]


def test_pruning_spares_the_users_files_and_those_being_written(cache, monkeypatch):
    (path,) = store().files(second(1), ["z"])
    being_written, abandoned = (path.with_name(f".{path.name}.{pid}.partial") for pid in (1, 2))
    users = [path.with_name("mine.npy"), cache / "corpus/z" / path.name, cache / "1-b"]
    for other in being_written, abandoned, *users:
        other.parent.mkdir(parents=True, exist_ok=True)
        other.write_bytes(bytes(1000))
        date(other, 0 if other == being_written else 9)
    leave_room_for(0, monkeypatch)
    store().rows(second(1), ["z"])
    assert set(filter(Path.is_file, cache.rglob("*"))) == {being_written, *users}


@pytest.mark.parametrize("size", ["20G", "-1", "nan"])
def test_a_size_that_is_no_number_is_refused(size, monkeypatch):
    monkeypatch.setenv(SIZE_VARIABLE, size)
    with pytest.raises(KaldiExtError, match=f"{SIZE_VARIABLE} is '{size}': give a number"):
        store()


def test_a_cache_that_cannot_be_made_is_named(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv(CACHE_VARIABLE, str(tmp_path / "file/below"))
    with pytest.raises(KaldiExtError, match=f"file/below.*: Not a directory: set {CACHE_VARIABLE}"):
        store().rows(second(1), ["z"])


def test_a_cache_without_room_gives_the_systems_reason(cache):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    long_audio = Audio(np.zeros(2_000_000, "<i2"), 8000)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, limits[1]))
    try:
        with pytest.raises(KaldiExtError) as raised:
            store().rows(long_audio, ["z"])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert f"cannot write: {os.strerror(errno.EFBIG)}: set {CACHE_VARIABLE}" in str(raised.value)
    assert not list(filter(Path.is_file, cache.rglob("*")))
