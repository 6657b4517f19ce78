"""`improve` with one quick method, on inputs that do not come from one tidy system."""

import json
import shutil
from pathlib import Path

import pytest
from factories import keep_utterances, scale_acoustic_costs, word_error_rate, write_script

import kaldi_ext as kx
from kaldi_ext.decoding import word_errors
from kaldi_ext.steps.improve.trials import Candidate

DEV = ("data/dev", "exp/tri1/decode_dev", "exp/new")
SAT_DEV = ("data/dev", "exp/sat/decode_dev", "exp/new")


@pytest.fixture(autouse=True)
def one_poor_method(recipe, jobs_in_process, undrawn_figures, monkeypatch):
    options = kx.NrdsOptions(num_leaves=0, max_neighbours=8, sharing="full")
    only = [Candidate("nrds", kx.train_nrds, options, 1)]
    monkeypatch.setattr("kaldi_ext.stages.improve.candidates", lambda *_: only)
    keep_utterances("data/train", "data/part", slice(0, None, 4))
    Path("data/dev").rename("data/all_dev")
    keep_utterances("data/all_dev", "data/dev", slice(0, None, 4))


def summary():
    return Path("exp/new/summary.txt").read_text()


def combination():
    return json.loads(Path("exp/new/combination/kaldi_ext.json").read_text())["combination"]


def same_file(name, first, second):
    return Path(first, name).read_bytes() == Path(second, name).read_bytes()


def test_the_baseline_is_the_model_of_the_lattices_not_of_the_alignments(run):
    transitions, gmm = kx.read_model("exp/tri1/final.mdl")
    other = kx.Gmm.from_moments(gmm.offsets, gmm.weights, gmm.means, 3 * gmm.variances)
    kx.write_model("exp/tri1_ali/final.mdl", transitions, other)
    run("improve --max-minutes 0 data/part data/lang exp/tri1_ali", *DEV)
    assert "final.mdl is the baseline's" in summary()
    assert same_file("final.mdl", "exp/new", "exp/tri1")
    assert not Path("exp/new/ali.1.gz").exists()
    assert "exp/tri1_ali, which has another model than the baseline" in summary()


def test_a_baseline_that_is_no_gmm_is_not_claimed(run):
    kx.write_transitions("exp/tri1/final.mdl", kx.read_transitions("exp/tri1/final.mdl"))
    run("improve --max-minutes 0 data/part data/lang exp/tri1_ali", *DEV)
    assert "The baseline could not take its place: exp/tri1/final.mdl" in summary()
    assert same_file("final.mdl", "exp/new", "exp/new/nrds")


def test_a_sat_baseline_stays_one_after_align_si(run):
    Path("exp/tri1/questions.int").unlink()  # the tree is now the SAT system's alone
    run("improve --max-minutes 0 data/part data/lang exp/tri1_ali", *SAT_DEV)
    assert same_file("final.alimdl", "exp/new", "exp/sat")
    assert same_file("trans.1", "exp/new/decode_dev", "exp/sat/decode_dev")
    assert not Path("exp/new/nrds/decode_dev/trans.1").exists()
    assert "new models do without fMLLR" in summary()


def test_the_transforms_can_be_named(run, fails):
    shutil.copytree("exp/sat/decode_dev", "transforms")
    for path in Path("exp/sat/decode_dev").glob("trans.*"):
        path.unlink()
    command = "improve --max-minutes 0 data/part data/lang exp/sat_ali"
    assert "--transform-dir" in fails(command, *SAT_DEV)
    run(command, *SAT_DEV, "--transform-dir", "transforms")
    for model in "exp/new", "exp/new/nrds", "exp/new/combination":
        assert same_file("trans.1", f"{model}/decode_dev", "transforms")


def test_sat_lattices_of_another_lm_take_the_transforms_of_their_first_pass(run):
    without_transforms = shutil.ignore_patterns("trans.*")  # as lmrescore.sh leaves them
    shutil.copytree("exp/sat/decode_dev", "exp/sat/decode_big", ignore=without_transforms)
    command = "improve --max-minutes 0 data/part data/lang exp/sat_ali"
    run(command, "data/dev", "exp/sat/decode_big", "exp/new")
    for model in "exp/new", "exp/new/nrds", "exp/new/combination":
        assert same_file("trans.1", f"{model}/decode_big", "exp/sat/decode_dev")


def test_the_combination_is_not_taken_for_a_decode_directory(run, fails):
    run("improve --max-minutes 0 data/part data/lang exp/tri1_ali", *DEV)
    line = fails("rescore data/lang data/dev exp/tri1/decode_dev exp/new/combination")
    assert "exp/new/combination holds a model" in line
    assert not list(Path("exp/new/combination").glob("lat.*"))


def test_the_summary_says_that_dev_overlaps_training(run):
    for name in "text", "feats.scp", "utt2spk":
        with open(f"data/part/{name}", "a") as file:
            file.writelines(Path("data/dev", name).read_text().splitlines(True)[:3])
    run("improve --max-minutes 0 data/part data/lang exp/tri1_ali", *DEV)
    assert "3 dev utterances are in training too" in summary()
    assert "3 dev utterances are in training too" in Path("exp/new/report.html").read_text()


def test_the_budget_covers_the_combination_and_a_smaller_one_undoes_nothing(run):
    command = "improve data/part data/lang exp/tri1_ali"
    assert "paths that compete" not in run(command, *DEV, "--max-minutes", 0).out
    assert "Weighting the combination was left out" in summary()
    assert combination()["old_weight"] == 1
    assert "paths that compete" in run(command, *DEV, "--max-minutes", 1000).out
    weighted = combination()
    assert "combination: done before" in run(command, *DEV, "--max-minutes", 0).out
    assert combination() == weighted
    assert not list(Path("exp/new").rglob(".backup"))


def test_the_combination_follows_the_sweep_and_the_word_filter(run):
    command = "improve --max-minutes 1000 --min-lmwt 16 --max-lmwt 32 data/part data/lang"
    scale_acoustic_costs("exp/tri1/decode_dev", 2)
    run(command, "exp/tri1_ali", *DEV)
    plain, expected = combination(), word_error_rate("exp/new/combination/decode_dev")
    assert plain["lm_weight"] == 24
    assert plain["scale"] > 1  # a GMM's own scores are best at a lower weight
    text = Path("data/dev/text").read_text()
    Path("data/dev/text").write_text(text.replace("\n", " [noise] [noise]\n"))
    write_script("local/wer_output_filter", r"sed 's/\[noise\]//g'")
    run(command, "exp/tri1_ali", *DEV)
    assert combination() == plain
    assert f" {expected:.2f} " in summary()


def test_its_own_copy_of_the_baseline_is_not_taken_for_an_input(run):
    command = "improve --max-minutes 0 data/part data/lang exp/tri1_ali"
    run(command, *DEV[:2], "exp/tri1_better")
    assert same_file("questions.int", "exp/tri1_better", "exp/tri1")
    assert "nrds: done before" in run(command, *DEV[:2], "exp/tri1_better").out


def test_each_decode_directory_is_scored_once(run, monkeypatch):
    scored = []

    class NotedScores(word_errors.Scores):
        def __init__(self, references, decode_dir, files):
            scored.append(str(decode_dir.parent))
            super().__init__(references, decode_dir, files)

    monkeypatch.setattr(word_errors, "Scores", NotedScores)
    run("improve --max-minutes 0 data/part data/lang exp/tri1_ali", *DEV)
    assert scored == ["exp/tri1", "exp/new/nrds", "exp/new/combination", "exp/new"]


def test_a_baseline_without_a_tree_stays_with_that_of_the_alignments(run):
    Path("exp/tri1/tree").unlink()
    run("improve --max-minutes 0 data/part data/lang exp/tri1_ali", *DEV)
    assert "final.mdl is the baseline's" in summary()
    assert same_file("tree", "exp/new", "exp/tri1_ali")


def test_a_recipe_that_scores_characters_is_improved_by_them():
    write_script("local/score.sh", 'steps/scoring/score_kaldi_cer.sh "$@"')
    rows = kx.improve("data/part", "data/lang", "exp/tri1_ali", *DEV)
    transcripts = (line.split()[1:] for line in Path("data/dev/text").read_text().splitlines())
    assert {row.words for row in rows} == {sum(len("".join(words)) for words in transcripts)}
    assert "WER" not in summary()
    best = Path("exp/new/combination/decode_dev/scoring_kaldi/best_cer").read_text()
    assert f"%WER {rows[-1].wer:.2f} " in best
