"""The borrowed and chain models that caa2367 wrote keep opening, with the same scores.

data/models/make_chain.py wrote the archive, through the commands alone. Never rewrite it.
"""

import os
import subprocess
import sys
import tarfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest
import voices
from chain_models import NEW_VOICE, unpack_decodes, unpack_recipe, write_test_speech
from factories import file_contents, read_archive

import kaldi_ext as kx

ARCHIVE = Path(__file__).parents[1] / "data/models/caa2367.tar.xz"
ON_GMM_LATTICES = [
    "retrained",
    "mmi",
    "borrowed",
    "borrowed/gmm",
    "borrowed_hub",
    "borrowed_nrds",
    "borrowed_mixture",
    "borrowed_adapted",
]
ON_CHAIN_LATTICES = [
    "chain_improved",
    "chain_improved/nrds",
    "chain_improved/combination",
    "chain_adapted",
]


@pytest.fixture(scope="module")
def stored_recipe(built_once):
    def build(root):
        with chdir(unpack_recipe(root)), tarfile.open(ARCHIVE) as archive:
            unpack_decodes()
            write_test_speech()
            voices.write_folder(Path("speech"), 8, seed=20, formant_scale=NEW_VOICE)
            archive.extractall(filter="data")

    return built_once("stored", build)


@pytest.fixture(autouse=True)
def _in_recipe(stored_recipe, monkeypatch):
    monkeypatch.chdir(stored_recipe)


def run_with_avx2(line):
    """As the costs were stored. PyTorch's other kernels round a few of a layer's float16 values the
    other way, which this tiny model's projection magnifies 367 times.
    """
    kernels = {"ATEN_CPU_CAPABILITY": "avx2", "ONEDNN_MAX_CPU_ISA": "AVX2"}
    command = [sys.executable, "-m", "kaldi_ext", *line.split()]
    subprocess.run(command, env=os.environ | kernels, check=True)


@pytest.mark.parametrize("name", [*ON_GMM_LATTICES, *ON_CHAIN_LATTICES])
def test_what_caa2367_stored_rescores_as_it_did(name, run):
    model = Path("stored", name)
    on_gmm = name in ON_GMM_LATTICES
    old = "data/test exp/mono/decode_test" if on_gmm else "data/dev exp/chain/tdnnf/decode_dev"
    line = f"rescore --skip-scoring true data/lang {old}_few {model}/decode"
    if name == "borrowed_hub":
        run_with_avx2(line)
    else:
        run(line)
    expected = read_archive(model / "costs", kx.VECTOR)
    rescored = read_archive(model / "decode/lat.1.gz", kx.LATTICE)
    assert len(rescored) == 3
    for key, lattice in rescored.items():
        np.testing.assert_allclose(lattice.acoustic_cost, expected[key], 1e-4, 1e-2)
    assert run("info", model).out


def test_recover_tree_writes_the_files_that_it_wrote(run, tmp_path):
    run("recover-tree vosk", tmp_path / "new")
    written = file_contents(tmp_path / "new")
    stored = file_contents("stored/recovered")
    assert "tree" in stored
    assert [name for name, content in stored.items() if written.get(name) != content] == []


def test_an_adapted_folder_is_adapted_again_to_files_of_the_same_names(run, tmp_path):
    run("adapt-nnet --layers all --epochs 1 stored/vosk_adapted speech", tmp_path / "new")
    stored = file_contents("stored/vosk_adapted")
    assert "adaptation/left_out.tsv" in stored
    report = {f"adaptation/{name}" for name in file_contents(tmp_path / "new.report")}
    assert stored.keys() <= file_contents(tmp_path / "new").keys() | report
