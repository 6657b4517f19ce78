"""A family that is one class and one registration works with every command that scores."""

import numpy as np
import pytest
from factories import TRAINING, read_archive, read_jobs
from halved_family import HalvedFamily, write_halved_model

import kaldi_ext as kx
from kaldi_ext.acoustic import registry

DEV = "rescore data/lang data/dev exp/tri1/decode_dev"


@pytest.fixture(autouse=True)
def halved_model(recipe):
    write_halved_model("exp/tri1", "exp/halved")


@pytest.fixture
def registered(monkeypatch):
    monkeypatch.setattr(registry, "FAMILIES", [*registry.FAMILIES, HalvedFamily])


def acoustic_costs(decode_dir):
    lattices = read_jobs(decode_dir, "lat.*.gz", kx.LATTICE).values()
    return np.concatenate([lattice.acoustic_cost for lattice in lattices])


def test_an_unknown_family_is_named(fails):
    assert "the family is 'halved', and must be one of gmm," in fails(DEV, "exp/halved/decode")


@pytest.mark.usefixtures("registered")
def test_a_new_family_rescores_and_serves_the_tools(run):
    run("compute-feats data/few exp/halved ark:feats")
    for name in "tri1", "halved":
        run(DEV, f"exp/{name}/decode", "--skip-scoring", "true")
        run(f"compute-likes exp/{name} ark:feats ark:{name}.likes")
        run(f"compute-posteriors exp/{name} ark:feats ark:{name}.posteriors")
    halved = acoustic_costs("exp/halved/decode")
    np.testing.assert_allclose(2 * halved, acoustic_costs("exp/tri1/decode"), 1e-6)
    for ending, factor in ("likes", 0.5), ("posteriors", 1):
        found = read_archive(f"halved.{ending}", kx.MATRIX)
        for key, matrix in read_archive(f"tri1.{ending}", kx.MATRIX).items():
            np.testing.assert_allclose(found[key], factor * matrix, 1e-6)


@pytest.mark.usefixtures("registered")
def test_what_a_new_family_does_not_provide_is_refused_by_name(fails):
    assert "halved model in exp/halved cannot be adapted" in fails(
        "adapt --model-dir exp/halved", *TRAINING, "exp/new"
    )
    assert "has none to replace" in fails("compute-likes --priors x exp/halved ark:in ark:out")
    assert "not for the halved model" in fails(DEV, "exp/halved/decode", "--self-adapt", "true")
    assert "takes no --labels" in fails(DEV, "exp/halved/decode", "--labels", "ark:x")
