"""What Kaldi's users expect of every stage: its usage, --nj, a log, --stage, --iter and --model."""

import logging
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from factories import TRAINING, running_jobs_here
from threadpoolctl import threadpool_info, threadpool_limits

import kaldi_ext as kx
from kaldi_ext.cli.commands import STAGES, TOOLS
from kaldi_ext.cli.main import build_cli, main
from kaldi_ext.decoding.search import DecodeJob
from kaldi_ext.runner import jobs
from kaldi_ext.runner.launchers import launcher_command
from kaldi_ext.runner.resources import thread_count, usable_cores
from kaldi_ext.steps.stage import stage

LOCAL = Path(__file__).parents[2] / "local"
SCRIPTED = [c for c in (*STAGES, *TOOLS) if (LOCAL / f"{c.name.replace('-', '_')}.sh").exists()]
RESCORE = "rescore --skip-scoring true data/lang data/dev exp/tri1/decode_dev"


@pytest.fixture
def eight_cores(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(8)), raising=False)
    for name in "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS":
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize("command", SCRIPTED, ids=lambda command: command.name)
def test_a_stage_without_arguments_prints_its_usage_which_has_nj(command, capsys):
    assert main([command.name]) == 2
    usage = capsys.readouterr().out
    assert usage.startswith(f"Usage: kaldi-ext {command.name} ")
    assert "--nj" in usage
    function = getattr(kx, command.name.replace("-", "_"))
    assert function.__code__ is stage(print).__code__  # so it keeps to --nj


def test_every_stage_that_computes_takes_nj():
    commands = build_cli().commands
    lacking = [c.name for c in STAGES if "nj" not in {p.name for p in commands[c.name].params}]
    assert lacking == ["install-stages"]


def test_the_script_for_mmi_says_how_it_differs_from_the_stock_one(tmp_path):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        [LOCAL / "train_mmi.sh"], cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True
    )
    assert done.returncode == 2
    assert b"steps/train_mmi.sh. It takes no <denlats>" in b" ".join(done.stdout.split())


def test_nj_limits_threads_blas_and_launchers_also_in_inner_stages(eight_cores):
    @stage
    def inner(options=None):
        blas = {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}
        command = launcher_command(["run.pl"], Path("spec"), 5, Path("log"))
        return usable_cores(), thread_count(), blas, command[:4]

    @stage
    def outer(options):
        return inner(kx.ProcessorOptions(nj=6))

    with threadpool_limits(2, "blas"):
        found = outer(kx.ProcessorOptions(nj=3))
    assert found == (3, 3, {1}, ["run.pl", "--max-jobs-run", "3", "JOB=1:5"])
    assert inner()[:2] == (8, 8)


def test_nj_limits_the_jobs_at_once_and_leaves_the_model_as_it_is(
    recipe, eight_cores, run, monkeypatch
):
    at_once = []
    wait = jobs.wait
    monkeypatch.setattr(jobs, "wait", lambda pipes, t: at_once.append(len(pipes)) or wait(pipes, t))
    for nj in 1, 2:
        run(f"refine-tree --num-leaves 300 --nj {nj}", *TRAINING, f"exp/{nj}")
        assert max(at_once) == nj
    assert Path("exp/1/final.mdl").read_bytes() == Path("exp/2/final.mdl").read_bytes()


@pytest.mark.usefixtures("jobs_in_process")
class TestRescoring:
    def test_the_log_has_what_the_terminal_had_and_stage_says_why_it_starts_anew(self, recipe, run):
        run(RESCORE, "exp/tri1/new")
        printed = run(RESCORE, "--stage=1", "--min-lmwt=9", "exp/tri1/new")
        assert "the run in exp/tri1/new has finished" in printed.err
        logged = Path("exp/tri1/new/log/rescore.log").read_text().splitlines()
        assert logged[0] == (
            "# kaldi-ext rescore --skip-scoring=true data/lang data/dev exp/tri1/decode_dev"
            " exp/tri1/new"
        )
        assert {*printed.out.splitlines()[1:], *printed.err.splitlines()} <= set(logged)
        assert sum(line.startswith("step 0") for line in logged) == 2  # a resumed run adds to it

    def test_a_program_gets_the_log_with_its_error_and_no_more_messages(
        self, recipe, caplog, monkeypatch
    ):
        logger = logging.getLogger("kaldi_ext")
        monkeypatch.setattr(logger, "handlers", [caplog.handler])
        monkeypatch.setattr(logger, "level", logging.WARNING)
        Path("exp/tri1/decode_dev/lat.1.gz").write_text("broken")
        options = kx.RescoreOptions(skip_scoring=True)
        with pytest.raises(kx.KaldiExtError) as failure:
            kx.rescore("data/lang", "data/dev", "exp/tri1/decode_dev", "exp/tri1/new", options)
        logged = Path("exp/tri1/new/log/rescore.log").read_text()
        assert "step 0" in logged
        assert logged.endswith(f"ERROR: {failure.value}\n")
        assert "step 0" not in caplog.text
        assert logger.level == logging.WARNING

    def test_iter_and_model_take_the_place_of_final_mdl(self, recipe, run, fails):
        transitions, gmm = kx.read_model("exp/tri1/final.mdl")
        broader = kx.Gmm.from_moments(gmm.offsets, gmm.weights, gmm.means, 2 * gmm.variances)
        kx.write_model("exp/tri1/3.mdl", transitions, broader)
        shutil.copytree("exp/tri1", "exp/other")
        shutil.copy("exp/tri1/3.mdl", "exp/other/final.mdl")
        run(RESCORE, "exp/other/expected")
        run(RESCORE, "--iter=3", "exp/tri1/iter")
        run(RESCORE, "--model=exp/other/final.mdl", "exp/tri1/model")
        expected = Path("exp/other/expected/lat.1.gz").read_bytes()
        assert Path("exp/tri1/iter/lat.1.gz").read_bytes() == expected
        assert Path("exp/tri1/model/lat.1.gz").read_bytes() == expected
        assert "exp/tri1/4.mdl is missing" in fails(RESCORE, "--iter=4", "exp/tri1/new")
        assert "give one of them" in fails(RESCORE, "--iter=3", "--model=m", "exp/tri1/new")
        kx.write_transitions("exp/tri1/5.mdl", transitions)
        assert "lies in one file" in fails(RESCORE, "--iter=5", "exp/tri1/new")


@pytest.mark.usefixtures("an4")
def test_decode_takes_iter_and_threads_as_the_stock_script_does(kaldi, run):
    transitions, gmm = kx.read_model("exp/mono/final.mdl")
    broader = kx.Gmm.from_moments(gmm.offsets, gmm.weights, gmm.means, 2 * gmm.variances)
    kx.write_model("exp/mono/3.mdl", transitions, broader)
    kaldi("utils/mkgraph.sh data/lang_test exp/mono exp/mono/graph")
    line = "--iter 3 --skip-scoring true exp/mono/graph data/few"
    kaldi(f"steps/decode.sh --nj 1 {line} exp/mono/stock")
    run(f"decode --nj 1 {line} exp/mono/one")
    run(f"decode --nj 2 --num-threads 2 --cmd run.pl {line} exp/mono/many")

    def best_costs(name):
        """The acoustic cost of each best path, which tells 3.mdl from final.mdl."""
        best = f"gunzip -c exp/mono/{name}/lat.*.gz | lattice-1best --lm-scale=12 ark:- ark:-"
        printed = kaldi(f"{best} | nbest-to-linear ark:- '' '' '' ark,t:-")
        return [float(cost) for cost in printed.split()[1::2]]

    assert len(best_costs("stock")) == 26
    assert best_costs("one") == best_costs("many") == pytest.approx(best_costs("stock"), rel=1e-4)
    assert "mapped-parallel --num-threads=2" in Path("exp/mono/many/log/decode.1.log").read_text()


@pytest.mark.usefixtures("an4")
def test_with_nj_the_next_utterance_is_scored_only_after_the_search(kaldi, run, monkeypatch):
    kaldi("utils/mkgraph.sh data/lang_test exp/mono exp/mono/graph")
    searched = []  # the utterances that the decoder has reported, as each is scored
    score = kx.Gmm.log_likelihoods
    command = DecodeJob._command
    Path("messages").touch()
    monkeypatch.setattr(DecodeJob, "_command", lambda *given: command(*given) + " 2>messages")

    def watched(gmm, frames):
        searched.append(Path("messages").read_text().count("per frame for utterance"))
        return score(gmm, frames)

    monkeypatch.setattr(kx.Gmm, "log_likelihoods", watched)
    with running_jobs_here():
        run("decode --nj 1 --skip-scoring true exp/mono/graph data/few exp/mono/new")
    assert searched == list(range(26))
