"""Directories that releases wrote keep opening, with the same scores.

Each archive in data/models holds a small directory of every family, and the scores that its
release gave. Never rewrite one: a new format version adds an archive.
"""

import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
from factories import read_archive, read_jobs, write_archive

import kaldi_ext as kx
from kaldi_ext.acoustic.data_scorer import open_scorer
from kaldi_ext.directories.kaldi.model_dir import FORMAT_VERSION, ModelDir
from kaldi_ext.lattice.best_path import best_paths
from kaldi_ext.options.kaldi import TableOptions

MODELS = Path(__file__).parents[1] / "data/models"
FAMILIES = [
    "gmm",
    "discrete",
    "labels",
    "network",
    "posteriors",
    "mixture",
    "log",
    "adapted_gmm",
    "adapted_mixture",
]


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.parametrize("name", FAMILIES)
def test_a_stored_model_gives_its_stored_scores(name, version, recipe):
    with tarfile.open(MODELS / f"format{version}.tar.xz") as archive:
        archive.extractall("stored", filter="data")
    model = ModelDir(f"stored/{name}")
    ((key, expected),) = read_archive(f"stored/{name}.likes", kx.MATRIX).items()
    tables = {name: f"ark:stored/{name}.input"} if name in ("labels", "posteriors") else {}
    assert model.system.tree.num_pdfs == expected.shape[1]
    with open_scorer(model, Path("data/train"), None, 1, TableOptions(**tables), [key]) as scorer:
        scores = scorer.emissions(key).log_likelihoods(scorer.frames(key))
    np.testing.assert_allclose(scores[: len(expected)], expected, 1e-4, 1e-3)


def test_a_stored_combination_gives_the_sum_of_its_members_scores(recipe, run):
    with tarfile.open(MODELS / "format1.tar.xz") as archive:
        archive.extractall("both/members", filter="data")
    for name in "tree", "final.mdl":
        shutil.copy(f"both/members/gmm/{name}", "both")
    shutil.copy(MODELS / "combination1.json", "both/kaldi_ext.json")
    totals = []
    for model in "both", "both/members/gmm", "both/members/network":
        run(f"rescore data/lang data/few_dev exp/tri1/decode_dev {model}/decode")
        lattices = read_jobs(f"{model}/decode", "lat.*.gz", kx.LATTICE).values()
        totals.append([best_paths(x, [(1e12, 0)])[0].acoustic_cost.sum() for x in lattices])
    np.testing.assert_allclose(totals[0], np.dot([0.375, 1.125], totals[1:]), 1e-4)


@pytest.mark.parametrize(
    "name", [*FAMILIES[1:], "nrds", "soft_gmm", "pdf_hybrid", "mixture/gmm", "combination"]
)
def test_what_7879b4c_stored_rescores_as_it_did(name, recipe, run):
    """data/models/make.py wrote the archive, through the commands alone."""
    with tarfile.open(MODELS / "7879b4c.tar.xz") as archive:
        archive.extractall(filter="data")
    model = Path("stored", name)
    expected = read_archive(model / "costs", kx.VECTOR)
    lattices = read_jobs("exp/tri1/decode_dev", "lat.*.gz", kx.LATTICE)
    Path("exp/tri1/few").mkdir()
    Path("exp/tri1/few/num_jobs").write_text("1\n")
    write_archive("exp/tri1/few/lat.1.gz", kx.LATTICE, {key: lattices[key] for key in expected})
    table = f"--{name} ark:stored/dev.{name}" if name in ("labels", "posteriors") else ""
    run(f"rescore --skip-scoring true {table} data/lang data/dev exp/tri1/few", model / "decode")
    rescored = read_archive(model / "decode/lat.1.gz", kx.LATTICE)
    assert len(rescored) == 3
    for key, lattice in rescored.items():
        np.testing.assert_allclose(lattice.acoustic_cost, expected[key], 1e-4, 1e-2)
    assert "format version: 1" in run("info", model).out
