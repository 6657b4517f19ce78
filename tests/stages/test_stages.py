"""The stages from end to end, on the demo's experiment."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from factories import (
    STAGES,
    TRAINING,
    file_contents,
    keep_utterances,
    read_archive,
    read_jobs,
    record,
    slow_except,
    word_error_rate,
    write_archive,
)

import kaldi_ext as kx
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.lattice.best_path import best_paths
from kaldi_ext.lattice.convert import Converter

pytestmark = pytest.mark.usefixtures("jobs_in_process")

DEV = "rescore data/lang data/dev exp/tri1/decode_dev"
ALONE = f"{DEV} --old-acoustic-share 0"


def phones(directory):
    ids = kx.read_transitions(f"{directory}/final.mdl").ids
    return {
        key: ids.phone[ali].tolist()
        for key, ali in read_jobs(directory, "ali.*.gz", kx.ALIGNMENT).items()
    }


@pytest.mark.parametrize("name", STAGES)
def test_a_stage_writes_a_complete_directory_that_rescores(name, recipe, trained, deaf_wer, run):
    shutil.copytree(trained(name), "exp/new")
    assert {"final.occs", "tree", "phones.txt", "cmvn_opts", "num_jobs"} <= file_contents(
        "exp/new"
    ).keys()
    assert not Path("exp/new/frame_subsampling_factor").exists()
    assert not Path("exp/new/.kaldi-ext.work").exists()
    assert phones("exp/new") == phones("exp/tri1_ali")
    assert record("exp/new")["format_version"] == 1
    assert record("exp/new")["stage"] in run("info exp/new").out
    run(ALONE, "exp/new/decode")
    assert word_error_rate("exp/new/decode") < deaf_wer
    usual = {f"wer_{weight}_{penalty}" for weight in range(7, 18) for penalty in (0.0, 0.5, 1.0)}
    assert usual <= file_contents("exp/new/decode").keys()


def test_a_refined_tree_alone_changes_no_score(recipe, trained, run):
    shutil.copytree(trained("refined"), "exp/new")
    run(DEV, "exp/new/decode")
    run(DEV, "exp/tri1/decode")
    assert ModelDir("exp/new").gmm.num_pdfs == 400
    assert (
        Path("exp/new/decode/wer_12_0.0").read_text()
        == Path("exp/tri1/decode/wer_12_0.0").read_text()
    )


def test_the_old_share_interpolates(recipe, trained, run):
    shutil.copytree(trained("posterior"), "exp/new")
    costs = []
    for share in 0, 0.25, 1:
        run(f"{DEV} exp/new/decode --skip-scoring=true --old_acoustic_share={share}")
        costs.append(
            np.concatenate(
                [x.acoustic_cost for x in read_jobs("exp/new/decode", "lat.*", kx.LATTICE).values()]
            )
        )
    np.testing.assert_allclose(costs[1], 0.75 * costs[0] + 0.25 * costs[2], 1e-5, 1e-2)
    assert not list(Path("exp/new/decode").glob("wer_*"))


@pytest.mark.parametrize(("name", "share"), [("posterior", 0.5), ("mixture", 0.5), ("discrete", 0)])
def test_a_model_carries_its_default_share(name, share, recipe, trained, run):
    shutil.copytree(trained(name), "exp/new")
    lattices = []
    for option in "", f"--old-acoustic-share {share}":
        run(f"{DEV} exp/new/decode --skip-scoring true {option}")
        lattices.append(Path("exp/new/decode/lat.1.gz").read_bytes())
    assert lattices[0] == lattices[1]


@pytest.mark.parametrize(
    "name", slow_except(sorted(STAGES.keys() - {"refined", "pdf_hybrid"}), "nrds", "retrained")
)
def test_one_job_and_two_give_the_same_model(name, recipe, trained, run):
    write_archive(
        "exp/tri1_ali/ali.1.gz", kx.ALIGNMENT, read_jobs("exp/tri1_ali", "ali.*.gz", kx.ALIGNMENT)
    )
    Path("exp/tri1_ali/num_jobs").write_text("1\n")
    shutil.copytree(trained(name), "exp/new")
    run(STAGES[name], *TRAINING, "exp/new")
    assert not Path("exp/new/ali.2.gz").exists()
    assert Path("exp/new/tree").read_bytes() == (trained(name) / "tree").read_bytes()
    one, two = (
        kx.read_matrix(d / "weights.mat")
        if (d / "weights.mat").exists()
        else kx.read_model(d / "final.mdl")[1].means
        for d in (Path("exp/new"), trained(name))
    )
    np.testing.assert_allclose(one, two, 1e-4, 1e-4)


@pytest.mark.parametrize("name", ["nrds", "retrained", "soft_gmm", "mixture"])
def test_a_sat_system_gets_a_matching_alignment_model(name, recipe, deaf_wer, run):
    keep_utterances("data/train", "data/half", slice(0, None, 2))
    run(STAGES[name], "data/half", "data/lang", "exp/sat_ali", "exp/new")
    model = Path("exp/new/gmm" if name == "mixture" else "exp/new")
    adapted, unadapted = (kx.read_model(model / f"final.{end}")[1] for end in ("mdl", "alimdl"))
    np.testing.assert_array_equal(adapted.offsets, unadapted.offsets)
    speakers = read_archive("exp/sat_ali/trans.1", kx.MATRIX).values()
    moved = np.c_[unadapted.means, np.ones(len(adapted.means))] @ np.mean(list(speakers), axis=0).T
    assert np.abs(moved - adapted.means).mean() < np.abs(unadapted.means - adapted.means).mean()
    run("rescore data/lang data/dev exp/sat/decode_dev exp/new/decode")
    assert (
        Path("exp/new/decode/trans.2").read_bytes()
        == Path("exp/sat/decode_dev/trans.2").read_bytes()
    )
    assert word_error_rate("exp/new/decode") < deaf_wer


def test_questions_are_derived_where_there_are_none(recipe, run):
    for system in "tri1", "sat":  # they have the same tree
        Path("exp", system, "questions.int").unlink()
    assert "questions: derived from the data" in run(STAGES["refined"], *TRAINING, "exp/new").out
    assert ModelDir("exp/new").system.tree.num_pdfs == 400


def test_nrds_by_tools_by_stage_and_from_occupancies(recipe, run):
    run("compute-feats data/train exp/tri1 ark,scp:feats,feats.scp")
    model, small = "exp/tri1/final.mdl", "--max-neighbours 5 --neighbour-frames 3000"
    for job in 1, 2:
        alignments = read_archive(f"exp/tri1_ali/ali.{job}.gz", kx.ALIGNMENT)
        write_archive(
            f"post.{job}",
            kx.POSTERIOR,
            {k: kx.Posterior.from_alignment(a) for k, a in alignments.items()},
        )
        run(f"acc-gmm --soft true {model} scp:feats.scp ark:post.{job} {job}.acc")
    run("sum-accs all.acc 1.acc 2.acc")
    run(f"find-neighbours {small} all.acc neighbours")
    for job in 1, 2:
        run(
            f"acc-nrds {model} neighbours scp:feats.scp ark:exp/tri1_ali/ali.{job}.gz"
            f" ark:{job}.cross"
        )
    run("sum-accs ark:all.cross ark:1.cross ark:2.cross")
    run(f"est-nrds {model} ark:all.cross tools.mdl")
    run(f"train-nrds {small} --num-leaves 0", *TRAINING, "exp/stage")
    run(f"train-nrds {small} --occupancies ark:post.JOB", *TRAINING, "exp/soft")
    for other in "tools.mdl", "exp/soft/final.mdl":
        gaps = np.abs(kx.read_model(other)[1].means - ModelDir("exp/stage").gmm.means)
        assert np.quantile(gaps, 0.99) < 1e-3

    run(f"est-nrds-single --sharing full {small} {model} single.mdl 1.acc 2.acc")
    stats = kx.read_stats("all.acc")
    neighbours = np.array(Path("neighbours").read_text().splitlines()[20].split(), int)
    pooled = np.add.reduceat(stats.moments, stats.offsets[:-1])[neighbours].sum(axis=0)
    single, mean = kx.read_model("single.mdl")[1], pooled[1:40] / pooled[0]
    np.testing.assert_allclose(single.means[20], mean, 1e-4, 1e-4)  # eq. 11
    np.testing.assert_allclose(
        single.variances[20], pooled[40:] / pooled[0] - mean**2, 1e-4
    )  # eq. 12
    assert "above W=1" in run(f"est-nrds-single {model} single.mdl 1.acc 2.acc").err


def test_nrds_converts_each_alignment_once_and_keeps_those_without_features(
    recipe, run, monkeypatch
):
    convert = Converter.alignment
    conversions = []

    def noted(converter, alignment):
        conversions.append(alignment)
        return convert(converter, alignment)

    monkeypatch.setattr(Converter, "alignment", noted)
    run("train-nrds --num-leaves 0 --max-neighbours 1 data/few", *TRAINING[1:], "exp/new")
    assert phones("exp/new") == phones("exp/tri1_ali")
    assert len(conversions) == len(phones("exp/tri1_ali"))


def test_est_soft_tying_stands_in_for_gmm_est(recipe, trained, run):
    refined = trained("refined")
    run("compute-feats data/train exp/tri1 ark:feats")
    for job in 1, 2:
        run(f"acc-gmm {refined}/final.mdl ark:feats ark:{refined}/ali.{job}.gz {job}.acc")
    nu = record(trained("soft_gmm"))["nu"]
    run(
        f"est-soft-tying --nu {nu} --parents {refined}/parents.int --held-out 2.acc"
        f" --write-occs occs {refined}/final.mdl 1.acc new.mdl"
    )
    transitions, gmm = kx.read_model("new.mdl")
    np.testing.assert_allclose(gmm.means, ModelDir(trained("soft_gmm")).gmm.means, 1e-3, 1e-3)
    np.testing.assert_allclose(kx.read_vector("occs"), kx.read_vector(refined / "final.occs"), 1e-5)
    counts = kx.read_stats("1.acc").transition_counts + kx.read_stats("2.acc").transition_counts
    row = np.bincount(
        transitions.ids.tuple_index[1:], counts[1:] * (transitions.ids.phone[1:] > 10)
    ).argmax()
    own = slice(*transitions.first_ids[row : row + 2])
    np.testing.assert_allclose(
        np.exp(transitions.log_probs[own]), counts[own] / counts[own].sum(), 1e-5
    )


@pytest.mark.parametrize(
    "options",
    [
        "--form ml --codebook kmeans --soft-tying true",
        "--form log --codebook em --targets forward-backward --num-leaves 300",
    ],
)
def test_other_tied_mixtures_and_replaced_priors(options, recipe, run, fails):
    run(f"{STAGES['mixture']} {options}", *TRAINING, "exp/new")
    assert Path("exp/new/gmm/final.mdl").exists() == ("--form ml" in options)
    assert min(record("exp/new")["accuracy"].values()) > 30
    run("compute-feats data/few exp/new ark:feats")
    counts = kx.read_vector("exp/new/final.occs")
    frames = sum(map(len, phones("exp/tri1_ali").values()))
    assert (counts.sum() < 0.99 * frames) == (
        "--soft-tying" in options
    )  # held-out speech stays out
    counts[9] *= 0.5
    kx.write_array_file("priors", counts)
    run("compute-likes exp/new ark:feats ark:old")
    run("compute-likes --priors priors exp/new ark:feats ark:new")
    old, new = (next(iter(read_archive(name, kx.MATRIX).values()))[0] for name in ("old", "new"))
    scale = record("exp/new")["model"]["acoustic_scale"]
    assert (new - old)[9] - (new - old)[8] == pytest.approx(scale * np.log(2), 1e-3)
    for bad, message in (counts[1:], "priors, and the model has"), (-counts, "none negative"):
        kx.write_array_file("priors", bad)
        assert message in fails("compute-likes --priors priors exp/new ark:feats ark:new")


@pytest.mark.parametrize("name", ["nrds", "discrete", "posterior", "mixture"])
def test_each_speaker_gets_their_own_model(name, recipe, trained, run):
    """The enrolment is one speaker's dev utterances, so their best paths must get likelier."""
    shutil.copytree(trained(name), "exp/shared")
    lattices = read_jobs("exp/tri1/decode_dev", "lat.*.gz", kx.LATTICE)
    paths = {
        key: best_paths(x, [(12, 0)])[0].transition_ids
        for key, x in lattices.items()
        if key.startswith("vm")
    }
    write_archive("exp/tri1_ali/ali.1.gz", kx.ALIGNMENT, paths)
    Path("exp/tri1_ali/num_jobs").write_text("1\n")
    run("adapt --model-dir exp/shared data/dev data/lang exp/tri1_ali exp/adapted")
    run(
        "adapt --model-dir exp/shared --per-speaker false data/dev data/lang"
        " exp/tri1_ali exp/domain"
    )
    assert "no model for 4 speakers" in run(DEV, "exp/adapted/decode", "--skip-scoring=true").err
    costs = {}
    for system in "shared", "domain":
        run(DEV, f"exp/{system}/decode", "--skip-scoring=true")
    for system in "shared", "domain", "adapted":
        rescored = read_jobs(f"exp/{system}/decode", "lat.*.gz", kx.LATTICE)
        costs[system] = {
            key: best_paths(x, [(12, 0)])[0].acoustic_cost.sum() for key, x in rescored.items()
        }
    for key in lattices:
        assert costs["adapted"][key] == costs["domain" if key in paths else "shared"][key]
    assert sum(costs["adapted"][key] - costs["shared"][key] for key in paths) < -10


def test_phone_state_outputs_and_networks_of_another_tree(recipe, trained, deaf_wer, run, fails):
    small = "--hidden-units 64 --epochs 3 --network-folds 1 --clustering baseline --num-iters 1"
    run(f"train-tied-posterior --targets phone-states {small}", *TRAINING, "exp/new")
    assert kx.read_matrix("exp/new/weights.mat").shape[1] == 124
    run(ALONE, "exp/new/decode")
    assert word_error_rate("exp/new/decode") < deaf_wer
    again = f"{STAGES['pdf_hybrid']} --network-dir {trained('pdf_hybrid')} data/train data/lang"
    run(again, "exp/tri1_ali", "exp/new")
    assert "another tree" in fails(again, trained("refined"), "exp/new")
