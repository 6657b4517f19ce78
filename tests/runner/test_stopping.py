"""What a stopped run leaves behind, and who may read it."""

import multiprocessing
import os
import shutil
import signal
import stat
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import pytest

from kaldi_ext.options.kaldi import RunOptions
from kaldi_ext.runner.stopping import sweep, swept_if_killed, temporary_folder
from kaldi_ext.runner.workspace import new_directory

fork = multiprocessing.get_context("fork")


@pytest.fixture(autouse=True)
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tmp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    before = os.umask(0o022)
    yield
    os.umask(before)


def audio_left():
    return sorted(path.parent.name for path in Path().rglob("*.raw"))


def mode(path):
    return stat.S_IMODE(os.stat(path).st_mode)


def work_until_stopped(is_ready):
    for number in signal.SIGTERM, signal.SIGHUP:
        signal.signal(number, signal.SIG_DFL)
    with new_directory(Path("model")) as space, temporary_folder() as folder:
        space.resume(RunOptions(), [])
        space.step("reading", (space.kept / "a.raw").touch)
        for place in folder, space.scratch, space.out:
            (place / "a.raw").touch()
        is_ready.send(True)
        time.sleep(60)


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGKILL"])
def test_a_stopped_run_leaves_only_what_resuming_needs(name):
    ours, theirs = fork.Pipe()
    run = fork.Process(target=work_until_stopped, args=[theirs])
    run.start()
    assert ours.poll(30)
    sweep()
    assert audio_left() == ["files", "kept", "out", "scratch"]  # it is alive
    os.kill(run.pid, getattr(signal, name))
    run.join()
    assert run.exitcode == -getattr(signal, name)
    if name == "SIGKILL":
        with new_directory(Path("another")):
            pass
    assert audio_left() == ["kept"]
    assert not os.listdir("tmp")
    assert mode(".model.kaldi-ext.work") == 0o700


def test_a_run_that_is_just_ending_is_not_taken_for_a_killed_one(monkeypatch):
    """Its temporary folder is seen by another run, after its lock is free and before it is gone."""
    Path("work").mkdir()
    Path("work/result").touch()
    with monkeypatch.context() as patch:
        patch.setattr("kaldi_ext.runner.stopping.remove", lambda x: shutil.move(x, f"{x}-seen"))
        with swept_if_killed([Path("work/result")], Path("work/lock")):
            pass
    sweep()
    assert os.listdir("work") == ["result"]
    assert not os.listdir("tmp")


def test_the_audio_of_an_unfinished_first_step_is_not_kept():
    def read():
        (space.kept / "a.raw").touch()
        raise KeyboardInterrupt

    with suppress(KeyboardInterrupt), new_directory(Path("model")) as space:
        space.resume(RunOptions(), [])
        space.step("reading", read)
    assert os.listdir() == ["tmp"]


def test_results_have_the_usual_rights():
    with new_directory(Path("model")) as space:
        (space.out / "final.mdl").touch()
        assert mode(space.work) == 0o700
    assert (mode("model"), mode("model/final.mdl")) == (0o755, 0o644)
