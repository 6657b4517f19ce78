"""Directories as Kaldi's scripts and other tools leave them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from factories import (
    TRAINING,
    change_first_features,
    file_contents,
    read_archive,
    read_jobs,
    running_jobs_here,
    write_archive,
)

import kaldi_ext as kx
from kaldi_ext.acoustic.inputs.feature_chain import FeatureChain
from kaldi_ext.formats.text import read_integer_lines

QUICK = "train-nrds --num-leaves 0 --max-neighbours 2"
FEW = ("data/few", "data/lang", "exp/tri1_ali")
RESCORE = "rescore --skip-scoring true data/lang data/dev"


@pytest.fixture(autouse=True)
def jobs_in_process():
    with running_jobs_here():
        yield


def costs(decode_dir):
    lattices = read_jobs(decode_dir, "lat.*.gz", kx.LATTICE).values()
    return np.concatenate([lattice.acoustic_cost for lattice in lattices]).tolist()


def copy_files(source, target, *patterns):
    Path(target).mkdir()
    for pattern in patterns:
        for path in Path(source).glob(pattern):
            shutil.copy(path, target)


@pytest.fixture
def sat_costs(recipe, run):
    """The SAT system's costs. `exp/mmi` has its model as train_mmi.sh leaves one."""
    Path("exp/tri1/questions.int").unlink()  # the tree is now the SAT system's alone
    copy_files("exp/sat", "exp/mmi", "final.mdl", "tree", "cmvn_opts")
    run(RESCORE, "exp/sat/decode_dev", "exp/sat/again")
    return costs("exp/sat/again")


@pytest.mark.parametrize("origin_is_known", [True, False])
def test_a_sat_model_without_its_signs_gets_the_transforms(origin_is_known, sat_costs, run):
    if not origin_is_known:
        Path("exp/sat/questions.int").unlink()
    assert "gets the transforms of exp/sat/" in run(RESCORE, "exp/sat/decode_dev", "exp/mmi/a").err
    assert costs("exp/mmi/a") == sat_costs
    run(RESCORE, "exp/sat/decode_dev", "exp/mmi/b", "--transform-dir", "none")
    assert costs("exp/mmi/b") != sat_costs


def test_no_command_leaves_out_the_fmllr_of_such_a_model_in_silence(sat_costs, run, fails):
    assert "the SAT system" in fails("compute-feats data/few exp/mmi ark:feats")
    assert "fMLLR" in run("info exp/mmi").out
    assert "do without fMLLR" in run(QUICK, *FEW, "exp/new").err
    printed = run("acc-gmm exp/mmi/final.mdl data/few ark:exp/tri1_ali/ali.1.gz accs")
    assert "fMLLR is left out" in printed.err


@pytest.mark.parametrize("model", ["sat", "mmi"])
def test_lattices_without_transforms_take_those_of_their_first_pass(model, sat_costs, run):
    shutil.rmtree("exp/sat/again")
    copy_files("exp/sat/decode_dev", f"exp/{model}/decode_big", "lat.*.gz", "num_jobs")
    for job in 1, 2:  # of other speech, under a closer name
        transforms = read_archive(f"exp/sat/decode_dev/trans.{job}", kx.MATRIX)
        doubled = {speaker: 2 * matrix for speaker, matrix in transforms.items()}
        write_archive(f"exp/sat/decode_test/trans.{job}", kx.MATRIX, doubled)
    Path("exp/sat/decode_test").rename("exp/sat/decode_bi")
    run(RESCORE, f"exp/{model}/decode_big", f"exp/{model}/new")
    assert costs(f"exp/{model}/new") == sat_costs


def test_on_an4_only_the_sat_model_gets_transforms(shared, tmp_path, monkeypatch, run):
    monkeypatch.chdir(shared / "an4")
    for name in "tri2", "tri3":
        copy_files(f"exp/{name}", tmp_path / name, "final.m??", "tree", "*_opts")
        run("rescore data/lang data/test exp/tri3/decode_test --max-lmwt 17", tmp_path / name / "d")
    assert "%WER 5.69 " in (tmp_path / "tri3/d/scoring_kaldi/best_wer").read_text()
    assert not (tmp_path / "tri2/d/trans.1").exists()


@pytest.mark.parametrize("name", ["raw_trans.1", "final.fmpe", "online_cmvn"])
def test_features_that_cannot_be_computed_are_refused(name, recipe, fails):
    for directory in "exp/tri1", "exp/tri1_ali":
        Path(directory, name).touch()
    assert f"exp/tri1_ali/{name}: " in fails(QUICK, *FEW, "exp/new")
    assert f"exp/tri1/{name}: " in fails(RESCORE, "exp/tri1/decode_dev", "exp/tri1/new")
    assert f"exp/tri1/{name}: " in fails("compute-feats data/few exp/tri1 ark:feats")


def test_the_fmllr_basis_comes_along_from_the_training_directory(recipe, run):
    Path("exp/sat/fmllr.basis").write_text("basis")
    run(QUICK, "data/few", "data/lang", "exp/sat_ali", "exp/new")
    assert Path("exp/new/fmllr.basis").read_text() == "basis"


@pytest.mark.parametrize(("left", "right", "stated"), [(3, 3, False), (4, 4, False), (2, 1, True)])
def test_an_aligners_lda_mat_is_read(left, right, stated, recipe, run):
    matrix = np.random.default_rng(0).normal(size=(39, 13 * (left + 1 + right))).astype(np.float32)
    kx.write_array_file("exp/tri1/final.mat", matrix)
    Path("exp/tri1/splice_opts").write_text(f"--left-context={left} --right-context={right}")
    kx.write_array_file("exp/tri1_ali/lda.mat", matrix)
    if stated:
        features = {"splice_left_context": left, "splice_right_context": right}
        Path("exp/tri1_ali/meta.json").write_text(json.dumps({"features": features}))
    run(QUICK, *FEW, "exp/new")
    assert Path("exp/new/final.mat").exists()
    for name in "tri1", "tri1_ali", "new":
        run(f"compute-feats data/few exp/{name} ark:{name}.ark")
        assert Path(f"{name}.ark").read_bytes() == Path("tri1.ark").read_bytes()


def test_a_matrix_saved_as_text_is_the_same_pipeline(recipe):
    matrix = np.random.default_rng(0).normal(size=(39, 117)).astype(np.float32)
    kx.write_array_file("exp/tri1/final.mat", matrix)
    rows = "\n".join(" ".join(f"{value:.6g}" for value in row) for row in matrix)
    Path("exp/sat/final.mat").write_text(f" [\n{rows} ]\n")
    assert FeatureChain.read(Path("exp/tri1")).same_as(FeatureChain.read(Path("exp/sat")))


def test_splice_opts_without_a_matrix_are_judged_by_the_dimensions(recipe, run, fails):
    run("compute-feats data/few exp/tri1 ark:before")
    Path("exp/tri1/splice_opts").write_text("--left-context=3 --right-context=3")
    assert "splice_opts is ignored" in run("compute-feats data/few exp/tri1 ark:after").err
    assert Path("after").read_bytes() == Path("before").read_bytes()
    Path("exp/tri1/delta_opts").write_text("--delta-order=1")
    assert "final.mat is missing" in fails(RESCORE, "exp/tri1/decode_dev", "exp/tri1/new")
    Path("exp/tri1/splice_opts").unlink()
    assert "26 dimensions" in fails("compute-feats data/few exp/tri1 ark:after")


def test_questions_come_from_where_the_tree_was_built(recipe, run):
    refine = "refine-tree --num-leaves 300"
    run(refine, *TRAINING, "exp/first")
    Path("mine.int").write_text("1\n")
    run("refine-tree --questions mine.int --min-leaf-frames 1e9", *TRAINING, "exp/a_try")
    assert kx.read_tree("exp/a_try/tree") == kx.read_tree("exp/tri1/tree")
    Path("exp/a_try").rename("exp/tri1_ali_try")  # the closest name of all
    run(refine, *TRAINING, "exp/second")
    kx.write_tree("exp/tri1_ali/tree", kx.read_tree("exp/tri1/tree"), binary=False)
    run(refine, *TRAINING, "exp/third")
    assert file_contents("exp/first") == file_contents("exp/second") == file_contents("exp/third")


def test_an_utterance_without_frames_is_counted_and_skipped(recipe, run):
    for data in "data/train", "data/dev":
        change_first_features(data, lambda frames: frames[:0, :0])
    assert "276 utterances done, 1 missing" in run(QUICK, *TRAINING, "exp/new").err
    for command in (
        f"{RESCORE} exp/tri1/decode_dev exp/new/decode",
        "compute-feats data/dev exp/tri1 ark:feats",
    ):
        assert "97 utterances done, 1 missing" in run(command).err
    key, features = Path("data/dev/text").read_text().split()[0], read_archive("feats", kx.MATRIX)
    write_archive("feats", kx.MATRIX, {key: np.zeros((0, 0), np.float32)} | features)
    assert "1 missing" in run("compute-likes exp/tri1 ark:feats ark:likes").err
    assert read_archive("likes", kx.MATRIX).keys() == features.keys()
    lattices = "ark:cat exp/tri1/decode_dev/lat.*.gz |"
    assert "1 missing" in run("rescore-lattice exp/tri1", lattices, "ark:feats", "ark:lat").err


def test_posteriors_of_a_stock_directory_are_in_the_order_of_the_langs_sets(recipe, run):
    run("compute-feats data/few exp/tri1 ark:feats")
    run("compute-posteriors exp/tri1 ark:feats ark:stock")
    shutil.copy("data/lang/phones/sets.int", "exp/tri1/phone_sets.int")
    run("compute-posteriors exp/tri1 ark:feats ark:listed")
    assert Path("stock").read_bytes() == Path("listed").read_bytes()
    Path("exp/tri1/final.occs").unlink()
    assert "same prior" in run("compute-posteriors exp/tri1 ark:feats ark:stock").err
    for posteriors in read_archive("stock", kx.MATRIX).values():
        assert posteriors.shape[1] == len(read_integer_lines("data/lang/phones/sets.int"))
        np.testing.assert_allclose(posteriors.sum(axis=1), 1, 1e-4)
