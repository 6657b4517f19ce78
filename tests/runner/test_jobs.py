"""Launchers: a stand-in for run.pl, the real one, and a real Slurm."""

import gc
import multiprocessing
import os
import pty
import re
import shutil
import subprocess
import sys
import termios
import time
from pathlib import Path

import pytest
from factories import STAGES, TRAINING, file_contents, write_launcher
from threadpoolctl import threadpool_info, threadpool_limits

from kaldi_ext.arrays import kernels_in_use, load_kernels
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.runner import jobs, progress
from kaldi_ext.runner.resources import WorkClock, work_clock


def test_cmd_carries_options_and_reports_failed_jobs(recipe, run, fails):
    write_launcher()
    shutil.copytree("data/dev", "data/JOB $(touch hacked)")
    line = (
        "rescore data/lang",
        "data/JOB $(touch hacked)",
        "exp/tri1/decode_dev",
        "exp/tri1/new",
        "--cmd",
    )
    run(*line, "./launch --mem 4G")
    launched = file_contents("exp/tri1/new")
    run(*line, "")
    assert launched == file_contents("exp/tri1/new")
    assert "rescore.1.log" in fails(*line, "./launch")
    assert "cannot log to a path with JOB" in fails(*line[:3], "exp/tri1/JOB", "--cmd", "./launch")


def test_a_terminal_gets_a_bar_and_a_log_plain_lines(recipe, run, monkeypatch):
    line = "rescore data/lang data/dev exp/tri1/decode_dev exp/tri1/new"
    plain = run(line)
    assert "step 0" in plain.out
    assert "\r" not in plain.out + plain.err
    watcher, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    with open(terminal, "w") as screen, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", screen)
        run(line)
        assert b"\rrescore: " in os.read(watcher, 1 << 16)


def test_a_log_gets_the_share_done_and_the_time_left_and_a_job_passes_them_on(
    tmp_path, monkeypatch
):
    clock, lines = [0.0], []
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    monkeypatch.setattr(progress.log, "info", lambda text, *values: lines.append(text % values))
    monkeypatch.setattr(progress.Progress, "status_file", tmp_path / "1")
    with progress.progress("work", 10, done=2) as advance:
        for seconds in 1, 40:
            clock[0] = seconds
            advance(1)
    assert lines == ["work: 40%, 02:00 left"]
    assert progress.progress_of_jobs([tmp_path / "1", tmp_path / "2"]) == (4, 20)


def test_the_stage_loads_what_its_jobs_compiled_before_it_forks_again(recipe, run, monkeypatch):
    loaded = []
    monkeypatch.setattr(jobs, "_kernels_of_jobs", set())
    monkeypatch.setattr(jobs, "load_kernels", lambda uses: loaded.append(set(uses)))
    for _ in range(2):
        run("rescore data/lang data/few_dev exp/tri1/decode_dev exp/tri1/new")
    assert not loaded[0]
    assert any(use.name.startswith("kaldi_ext.lattice.") for use in loaded[-1])
    load_kernels(loaded[-1])
    assert loaded[-1] <= set(kernels_in_use())


def test_a_forked_job_leaves_its_parents_garbage_alone(tmp_path):
    class Decoder:
        def __del__(self):
            (tmp_path / str(os.getpid())).touch()

    decoder = Decoder()
    decoder.cycle = decoder
    held = [decoder]
    del decoder

    def collect():
        held.clear()
        gc.collect()

    jobs._start(multiprocessing.get_context("fork").Process(target=collect)).join()
    collect()
    assert os.listdir(tmp_path) == [str(os.getpid())]


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    if not all(map(shutil.which, ["slurmctld", "slurmd", "sbatch", "munged"])) or os.geteuid():
        pytest.skip("needs root, and Debian's slurmctld, slurmd, slurm-client and munge")
    if "KALDI_ROOT" not in os.environ:
        pytest.skip("slurm.pl comes with Kaldi, and KALDI_ROOT is not set")
    script, state = Path(__file__).parents[1] / "slurm.sh", tmp_path_factory.mktemp("slurm")
    try:
        subprocess.run([script, "start", state], check=True)
        yield state
    finally:
        subprocess.run([script, "stop", state], check=True)


@pytest.mark.parametrize("launcher", ["run.pl", "slurm.pl"])
@pytest.mark.parametrize("name", ["nrds", "posterior"])
def test_kaldis_launchers_give_the_same_model(
    name, launcher, recipe, trained, kaldi, run, request, monkeypatch
):
    if launcher == "slurm.pl":
        monkeypatch.setenv("SLURM_CONF", str(request.getfixturevalue("slurm") / "slurm.conf"))
        Path("path.sh").touch()
        Path("slurm.conf").write_text("command sbatch --export=PATH\noption mem=* --mem $0\n")
        launcher += " --config slurm.conf --mem 500M"
    run(STAGES[name], "--cmd", launcher, *TRAINING, "exp/new")
    ours = {
        file: data for file, data in file_contents("exp/new").items() if not file.startswith("q/")
    }
    assert ours == file_contents(trained(name))


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        ({}, 1),
        ({"OPENBLAS_NUM_THREADS": "1"}, 1),
        ({"OPENBLAS_NUM_THREADS": "3"}, 3),
        ({"OPENBLAS_NUM_THREADS": "3", "OMP_NUM_THREADS": "2"}, 2),
    ],
)
def test_a_network_has_one_thread_unless_more_are_asked_for(
    environment, expected, recipe, monkeypatch, fails
):
    def report_threads(*_):
        pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
        raise KaldiExtError(f"{max(pool['num_threads'] for pool in pools)} threads")

    for name in "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS":
        monkeypatch.delenv(name, raising=False)
    for name, value in environment.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr("kaldi_ext.runner.jobs.usable_cores", lambda: 8)
    monkeypatch.setattr(
        "kaldi_ext.steps.train_tied_posterior.network.TrainNetworkJob.run", report_threads
    )
    with threadpool_limits(4):
        line = fails(STAGES["pdf_hybrid"], "data/few", *TRAINING[1:], "exp/new")
    assert f" {expected} threads" in line


def test_the_stage_prints_each_epoch_of_its_job(recipe, run):
    printed = run(STAGES["pdf_hybrid"], "data/few", *TRAINING[1:], "exp/new").out
    assert re.findall(r"(?m)^epoch (\d) of at most 3: held-out loss", printed) == ["1", "2", "3"]


def test_time_in_the_queue_does_not_count(recipe, run, monkeypatch):
    """The clock jumps by a day while the launcher runs, as if the jobs had waited."""
    days, monotonic, launch = [], time.monotonic, jobs.launch

    def launch_late(*arguments):
        days.append(86_400)
        return launch(*arguments)

    monkeypatch.setattr(jobs, "launch", launch_late)
    monkeypatch.setattr(time, "monotonic", lambda: monotonic() + sum(days))
    monkeypatch.setattr(work_clock, "_queued_seconds", 0.0)
    write_launcher()
    Path("exp/tri1/decode_dev/lat.2.gz").unlink()
    Path("exp/tri1/decode_dev/num_jobs").write_text("1\n")
    before = work_clock.now()
    run("rescore data/lang data/dev exp/tri1/decode_dev exp/tri1/new --cmd", "./launch --mem 4G")
    assert days
    assert 0 < work_clock.now() - before < days[0]


def test_jobs_that_work_at_once_count_once(monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: 100.0)
    clock = WorkClock()
    clock.discount_queue(100, [(70, 80), (10, 30), (20, 40), (25, 26)])
    assert clock.now() == 40
