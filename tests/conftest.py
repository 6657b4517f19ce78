import gc
import os
import shutil
import subprocess
import sys
from contextlib import chdir
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from chain_models import unpack_recipe
from factories import STAGES, TRAINING, keep_utterances, scale_acoustic_costs, write_archive
from filelock import FileLock
from threadpoolctl import threadpool_limits

import kaldi_ext as kx
from kaldi_ext.acoustic.encoder.cache import CACHE_VARIABLE
from kaldi_ext.cli.main import main
from kaldi_ext.stages.demo import unpack_experiment

ROOT = Path(__file__).parent.parent
KALDI_OUTPUTS = ROOT / "tests/data/kaldi"


def pytest_addoption(parser):
    parser.addoption("--store-kaldi", action="store_true", help="rewrite tests/data/kaldi")
    parser.addoption("--mutations", type=int, default=300, help="for each fuzzed parser")
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not item.config.getoption("--slow"):
        pytest.skip("this repeats a kind of test, at some cost: give --slow to run it")


def pytest_collection_modifyitems(items):
    """The longest fixture comes first, so that no worker waits for it at the end."""
    items.sort(key=lambda item: "finished" not in item.fixturenames)


def pytest_collection_finish():
    """PyTorch's many objects would slow each collection of garbage, in every forked job too."""
    gc.freeze()


def pytest_configure(config):
    """Each worker keeps to its share of the cores, so that the stages start no more threads."""
    if hasattr(config, "workerinput") and hasattr(os, "sched_setaffinity"):
        cores, worker = sorted(os.sched_getaffinity(0)), config.workerinput
        share = cores[int(worker["workerid"].removeprefix("gw")) :: worker["workercount"]]
        os.sched_setaffinity(0, share or cores)
        threadpool_limits(1)


@pytest.fixture(scope="session")
def built_once(tmp_path_factory, pytestconfig):
    """Gives the folder that `build(folder)` fills, once for all tests in all workers."""
    own = tmp_path_factory.getbasetemp()
    root = (own.parent if hasattr(pytestconfig, "workerinput") else own) / "built"
    root.mkdir(exist_ok=True)

    def folder_of(name, build):
        folder, finished = root / name, root / f"{name}.finished"
        with FileLock(root / f"{name}.lock"):
            if not finished.exists():
                shutil.rmtree(folder, ignore_errors=True)
                folder.mkdir()
                build(folder)
                finished.touch()
        return folder

    return folder_of


@pytest.fixture(scope="session")
def experiment(built_once):
    """The demo's experiment, with small subsets and a made-up SAT system. Tests only read it."""
    return built_once("experiment", build_experiment)


def build_experiment(root):
    unpack_experiment(root)
    with chdir(root):
        keep_utterances("data/train", "data/few", slice(7, None, 70))
        keep_utterances("data/dev", "data/few_dev", slice(3, None, 35))
        random = np.random.default_rng(0)
        transforms = {
            line.split()[0]: (np.eye(39, 40) + random.normal(0, 0.01, (39, 40))).astype(np.float32)
            for line in Path("data/train/spk2utt").read_text().splitlines()
        }
        for name in "tri1", "tri1_ali":
            sat = Path(shutil.copytree(f"exp/{name}", f"exp/{name}".replace("tri1", "sat")))
            shutil.copy(sat / "final.mdl", sat / "final.alimdl")
        for directory in "exp/sat_ali", "exp/sat/decode_dev":
            for job in 1, 2:
                write_archive(f"{directory}/trans.{job}", kx.MATRIX, transforms)


@pytest.fixture
def recipe(experiment, tmp_path, monkeypatch):
    """A copy of the experiment, as the working directory."""
    root = Path(shutil.copytree(experiment, tmp_path / "recipe"))
    monkeypatch.chdir(root)
    return root


@pytest.fixture
def chain_recipe(tmp_path, monkeypatch):
    """A copy of the tiny chain recipe, as the working directory."""
    monkeypatch.chdir(unpack_recipe(tmp_path))


@pytest.fixture(autouse=True)
def cache(tmp_path_factory, monkeypatch):
    """No test shares the cached layers of another, or of the user."""
    folder = tmp_path_factory.mktemp("home") / "cache"
    monkeypatch.setenv(CACHE_VARIABLE, str(folder))
    return folder


@pytest.fixture(scope="session")
def trained(experiment, built_once):
    """Gives the directory of one of STAGES, trained once for all tests."""

    def train(name, folder):
        with chdir(experiment):
            assert main([*STAGES[name].split(), *TRAINING, str(folder / name), "--traceback"]) == 0

    return lambda name: built_once(f"trained_{name}", partial(train, name)) / name


@pytest.fixture(scope="session")
def encoder_model(built_once):
    """The folder in which `train-nnet` made an encoder model. Tests only read it."""
    from encoder_models import build_encoder_model  # slow to load

    return built_once("encoder_model", build_encoder_model)


@pytest.fixture(scope="session")
def deaf_wer(experiment, tmp_path_factory):
    """The control for any model: the dev error rate when all acoustic scores are zero."""
    decode_dir = tmp_path_factory.mktemp("deaf") / "decode"
    shutil.copytree(experiment / "exp/tri1/decode_dev", decode_dir)
    scale_acoustic_costs(decode_dir, 0)
    return round(
        kx.compare(experiment / "data/lang", experiment / "data/dev", [decode_dir])[0].wer, 2
    )


@pytest.fixture
def run(capfd):
    """Runs a command that must succeed, and returns what it printed."""

    def run(line, *words):
        capfd.readouterr()
        assert main([*line.split(), *map(str, words), "--traceback"]) == 0
        return capfd.readouterr()

    return run


@pytest.fixture
def fails(capfd):
    """Runs a command that must fail with one line, and returns that line."""

    def fails(line, *words):
        capfd.readouterr()
        assert main([*line.split(), *map(str, words)]) != 0
        lines = [line for line in capfd.readouterr().err.splitlines() if "WARNING" not in line]
        assert len(lines) == 1
        assert lines[0].startswith("ERROR: ")
        assert "unexpected" not in lines[0].split(":")[1]
        return lines[0]

    return fails


@pytest.fixture
def kaldi(monkeypatch):
    """Runs a shell command with Kaldi on the PATH, and returns its output."""
    root = Path(os.environ.get("KALDI_ROOT", "/nonexistent"))
    if not (root / "src/gmmbin/gmm-est").exists():
        pytest.skip("KALDI_ROOT does not point at a built Kaldi")
    folders = [
        Path(sys.executable).parent,
        *root.glob("src/*bin"),
        root / "tools/openfst/bin",
        root / "egs/wsj/s5/utils",
    ]
    monkeypatch.setenv("PATH", os.pathsep.join([*map(str, folders), os.environ["PATH"]]))
    monkeypatch.setenv("LC_ALL", "C")
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")

    def shell(command):
        done = subprocess.run(["bash", "-eo", "pipefail", "-c", command], capture_output=True)
        assert done.returncode == 0, (done.stdout + done.stderr).decode(errors="replace")[-3000:]
        return done.stdout

    return shell


@pytest.fixture
def kaldi_output(request, tmp_path):
    """The file that a Kaldi command prints: made now with KALDI_ROOT, or else the stored one."""

    def output(name, command):
        stored = KALDI_OUTPUTS / f"{name}.gz"
        if "KALDI_ROOT" not in os.environ:
            return stored
        fresh = tmp_path / stored.name
        fresh.write_bytes(request.getfixturevalue("kaldi")(f"({command}) | gzip -9n"))
        if request.config.getoption("--store-kaldi"):
            shutil.copy(fresh, stored)
        return fresh

    return output


@pytest.fixture
def shared():
    path = ROOT.parent / "shared/data"
    if not path.is_dir():
        pytest.skip("the reference experiments are not in ../shared/data")
    return path


@pytest.fixture
def an4(shared, kaldi, tmp_path, monkeypatch):
    """A recipe directory as Kaldi's are, with a small test set in data/few."""
    root = shutil.copytree(shared / "an4", tmp_path / "an4", copy_function=shutil.copyfile)
    monkeypatch.chdir(root)
    kaldi(
        "chmod -R u+w .; touch path.sh; mkdir local; ln -s ../steps/score_kaldi.sh local/score.sh"
    )
    for name in "steps", "utils":
        Path(name).symlink_to(Path(os.environ["KALDI_ROOT"], "egs/wsj/s5", name))
    kaldi("utils/subset_data_dir.sh --first data/test 26 data/few")
