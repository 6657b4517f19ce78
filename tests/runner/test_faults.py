"""Kills and a full disk: inputs stay, nothing half-made passes, and a re-run is right."""

import multiprocessing
import os
import resource
import shutil
import signal
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from factories import STAGES, TRAINING, file_contents, keep_utterances, slow_except

from kaldi_ext.cli.main import main
from kaldi_ext.options.kaldi import RunOptions
from kaldi_ext.runner.publishing import Layout
from kaldi_ext.runner.workspace import open_workspace

fork = multiprocessing.get_context("fork")
OUT = "exp/tri1/out"
COMMANDS = {name: [*line.split(), *TRAINING, OUT] for name, line in STAGES.items()} | {
    "adapt": ["adapt", "--nu", "20", *TRAINING, OUT],
    "rescore": ["rescore", "data/lang", "data/dev", "exp/tri1/decode_dev", OUT],
}


def attempt(command, prepare):
    def work():
        prepare()
        os._exit(main(command))

    process = fork.Process(target=work)
    process.start()
    process.join()
    return process.exitcode


def killer(point, renames):
    """Kills the stage just before its `point`th rename of a file, in whichever process that is."""

    def prepare():
        stage, replace = os.getpid(), os.replace

        def counted(source, target):
            if not str(target).startswith(OUT):  # such as numba's, when it first compiles a kernel
                return replace(source, target)
            with renames.get_lock():
                renames.value += 1
                is_due = renames.value == point
            if is_due:
                os.kill(stage, signal.SIGKILL)
                os.kill(os.getpid(), signal.SIGKILL)
            return replace(source, target)

        os.replace = counted

    return prepare


def check_kills(command, marker):
    def inputs():
        return {name: data for name, data in file_contents(".").items() if not name.startswith(OUT)}

    before, renames = inputs(), fork.Value("i", 0)
    assert attempt(command, killer(0, renames)) == 0
    expected, total = file_contents(OUT), renames.value
    for point in total // 5, total // 2, total - 2:
        shutil.rmtree(OUT)
        assert attempt(command, killer(point, fork.Value("i", 0))) == -signal.SIGKILL
        assert not Path(OUT, marker).exists()
        resume = point > total // 5 and command[0] != "prepare"
        assert main([*command, *["--stage", "99"] * resume]) == 0
        assert file_contents(OUT) == expected
    assert inputs() == before


@pytest.mark.parametrize("name", slow_except(COMMANDS, "nrds", "adapt", "rescore"))
def test_a_killed_stage_runs_again_to_the_same_result(name, recipe):
    keep_utterances("data/train", "data/part", slice(0, None, 12))
    command = [word.replace("data/train", "data/part") for word in COMMANDS[name]]
    check_kills(command, "num_jobs" if name == "rescore" else "final.mdl")


def test_a_killed_prepare(recipe):
    lhotse = pytest.importorskip("lhotse", reason="the [lhotse] extra is not installed")
    pytest.importorskip("soundfile").write("a.ogg", np.zeros(800), 8000)
    lhotse.CutSet.from_cuts([lhotse.Recording.from_file("a.ogg").to_cut()]).to_file("cuts.jsonl")
    check_kills(["prepare", "cuts.jsonl", OUT], "utt2spk")


@pytest.mark.usefixtures("an4")
def test_a_killed_decode(kaldi):
    kaldi("utils/mkgraph.sh data/lang_test exp/tri1 exp/tri1/graph")
    check_kills(
        ["decode", "--local-score=false", "--beam=8", "exp/tri1/graph", "data/few", OUT], "num_jobs"
    )


def test_training_again_keeps_what_the_user_added(recipe, run):
    few = "data/few data/lang exp/tri1_ali"
    mixture = f"train-tied-mixture --num-gaussians 8 --epochs 1 --export-gaussians 2 {few}"
    run(mixture, OUT)
    first = file_contents(OUT)
    assert {"weights.mat", "gmm/final.mdl"} <= first.keys()
    for name in "notes", "gmm/notes":
        Path(OUT, name).write_text("mine")
    run(mixture, OUT)
    assert file_contents(OUT) == first | dict.fromkeys(["notes", "gmm/notes"], b"mine")
    run(f"refine-tree --num-leaves 0 {few}", OUT)
    assert {"weights.mat", "gmm/final.mdl"}.isdisjoint(file_contents(OUT))


def test_a_full_disk_keeps_the_earlier_model_and_stage_resumes(recipe, trained, run, capfd):
    def fill_disk():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (4_200_000,) * 2)

    shutil.copytree(trained("refined"), OUT)
    assert attempt(COMMANDS["nrds"], fill_disk) == 1
    assert "File too large" in capfd.readouterr().err
    assert file_contents(OUT).items() >= file_contents(trained("refined")).items()
    run(" ".join(COMMANDS["nrds"]), "--stage", 9)
    assert file_contents(OUT) == file_contents(trained("nrds"))


def test_steps_are_passed_over_only_for_the_same_inputs(tmp_path):
    (source := tmp_path / "in").mkdir()
    done = []

    def stage(start):
        out, options = tmp_path / "out", RunOptions(stage=start)
        with (
            suppress(KeyboardInterrupt),
            open_workspace(out, Layout("m", ()), [source], options) as space,
        ):
            for step in range(3):
                space.step("step", lambda step=step: done.append(step))
            raise KeyboardInterrupt

    stage(0)
    stage(2)
    (source / "new").touch()
    stage(2)
    assert done == [0, 1, 2, 2, 0, 1, 2]


def test_two_runs_cannot_share_a_directory(recipe, fails, monkeypatch):
    monkeypatch.setattr("kaldi_ext.runner.disk._LOCK_PATIENCE", 0)
    with open_workspace(Path(OUT), Layout("marker", ()), [], RunOptions()) as space:
        (space.out / "marker").touch()
        assert "another run" in fails(" ".join(COMMANDS["rescore"]))
