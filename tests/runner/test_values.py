"""Values reach jobs, and later runs, exactly as they were."""

import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from factories import random_gmm, random_system

import kaldi_ext as kx
from kaldi_ext.options.kaldi import RunOptions
from kaldi_ext.runner.publishing import Layout
from kaldi_ext.runner.values import read_value, write_value
from kaldi_ext.runner.workspace import open_workspace
from kaldi_ext.training.gmm.output import TrainedGmms


@pytest.fixture
def round_trip(tmp_path):
    def round_trip(value):
        write_value(tmp_path / "value", value)
        return read_value(tmp_path / "value")

    return round_trip


def test_containers_keep_their_types_and_keys(round_trip):
    value = {2.5: [None, True, 0.1, -np.inf], (1, "é\n"): (Path("a b"), (), {"kind": "path"})}
    assert repr(round_trip(value)) == repr(value)


def test_arrays_keep_their_order_shapes_and_dtypes(round_trip):
    table = np.arange(12, dtype=np.float32).reshape(3, 4)
    arrays = [table.T, np.zeros((0, 2)), table[:, 1] > 4, np.array(7, np.uint8), table[::-1]]
    first, (nested,), *rest = round_trip([arrays[0], (arrays[1],), *arrays[2:]])
    for found, expected in zip([first, nested, *rest], arrays, strict=True):
        np.testing.assert_array_equal(found, expected, strict=True)


def test_models_come_back_whole(round_trip):
    random = np.random.default_rng(0)
    system = random_system(random)
    gmm = random_gmm(random)
    new_system, gmms = round_trip((system, TrainedGmms(gmm)))
    assert new_system.same_as(system)
    assert new_system.transitions.topology == system.transitions.topology
    assert gmms.unadapted is None
    np.testing.assert_array_equal(gmms.final.coefficients, gmm.coefficients)


def test_a_callers_own_options_reach_a_job_as_plain_ones(round_trip):
    class MyOptions(kx.RescoreOptions):
        pass

    found = round_trip(MyOptions(posteriors=Path("ark:x"), max_lmwt=np.int64(20)))
    assert found == kx.RescoreOptions(posteriors="ark:x", max_lmwt=20)


@pytest.mark.parametrize(
    "name", ["pstats:FunctionProfile", "kaldi_ext.runner.values:Path", "kaldi_ext.errors:describe"]
)
def test_only_the_packages_own_records_are_built(name, tmp_path):
    (tmp_path / "value").write_text(
        json.dumps({"kind": "record", "class": name, "fields": [0] * 7})
    )
    with pytest.raises(kx.KaldiExtError, match="no file of a kaldi-ext run"):
        read_value(tmp_path / "value")


def test_a_file_that_is_cut_short_is_an_error(tmp_path):
    path = tmp_path / "value"
    write_value(path, np.ones(5))
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.raises(kx.KaldiExtError, match="is damaged"):
        read_value(path)


def interrupted_step(directory, stage, action):
    options = RunOptions(stage=stage)
    with (
        suppress(KeyboardInterrupt),
        open_workspace(directory, Layout("marker", ()), [], options) as space,
    ):
        value = space.step("step", action)
        raise KeyboardInterrupt
    return value


def test_a_step_that_is_passed_over_gives_its_earlier_value(tmp_path):
    gmm = random_gmm(np.random.default_rng(0))
    interrupted_step(tmp_path, 0, lambda: gmm)
    np.testing.assert_array_equal(interrupted_step(tmp_path, 1, lambda: None).means, gmm.means)


def test_a_run_that_an_earlier_release_left_unfinished_starts_again(tmp_path):
    interrupted_step(tmp_path, 0, lambda: "old")
    journal = tmp_path / ".kaldi-ext.work/steps.json"
    identity = json.loads(journal.read_text())["identity"]
    journal.write_text(json.dumps({"identity": identity, "steps": ["old"]}))
    assert interrupted_step(tmp_path, 1, lambda: "new") == "new"
