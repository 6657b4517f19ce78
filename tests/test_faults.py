"""Kills, a full disk and failed jobs: inputs stay, nothing half-made passes, and a re-run is right."""

import multiprocessing
import os
import resource
import shutil
import signal
from pathlib import Path

import pytest
from factories import STAGES, TRAINING, file_contents

from kaldi_ext.cli.main import main
from kaldi_ext.experiment.workspace import Layout, open_workspace
from kaldi_ext.options import RunOptions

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
            with renames.get_lock():
                renames.value += 1
                is_due = renames.value == point
            if is_due:
                os.kill(stage, signal.SIGKILL)
                os.kill(os.getpid(), signal.SIGKILL)
            replace(source, target)

        os.replace = counted

    return prepare


def inputs():
    return {name: data for name, data in file_contents(".").items() if not name.startswith(OUT)}


@pytest.mark.parametrize("name", COMMANDS)
def test_a_killed_stage_runs_again_to_the_same_result(name, recipe):
    command, before, renames = COMMANDS[name], inputs(), fork.Value("i", 0)
    marker = Path(OUT, "num_jobs" if name == "rescore" else "final.mdl")
    assert attempt(command, killer(0, renames)) == 0
    expected, total = file_contents(OUT), renames.value
    for point, resume in (
        (total // 5, []),
        (total // 2, ["--stage", "99"]),
        (total - 2, ["--stage", "99"]),
    ):
        shutil.rmtree(OUT)
        assert attempt(command, killer(point, fork.Value("i", 0))) == -signal.SIGKILL
        assert not marker.exists()
        assert main([*command, *resume]) == 0
        assert file_contents(OUT) == expected
    assert inputs() == before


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
        with (
            pytest.raises(KeyboardInterrupt),
            open_workspace(
                tmp_path / "out", Layout("m", ()), [source], RunOptions(stage=start)
            ) as space,
        ):  # noqa: PT012
            for step in range(3):
                space.step("step", lambda step=step: done.append(step))
            raise KeyboardInterrupt

    stage(0)
    stage(2)
    (source / "new").touch()
    stage(2)
    assert done == [0, 1, 2, 2, 0, 1, 2]


def test_two_runs_cannot_share_a_directory(recipe, fails, monkeypatch):
    monkeypatch.setattr("kaldi_ext.experiment.workspace._LOCK_PATIENCE", 0)
    with open_workspace(Path(OUT), Layout("marker", ()), [], RunOptions()) as space:
        (space.out / "marker").touch()
        assert "another run" in fails(" ".join(COMMANDS["rescore"]))
