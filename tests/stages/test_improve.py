"""`improve`, on the demo's experiment, and the combinations that it writes."""

import json
import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from factories import TRAINING, file_contents, keep_utterances, read_jobs, word_error_rate
from tutorials import blocks, follow, without_figures

import kaldi_ext as kx
from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.lattice.best_path import best_paths
from kaldi_ext.runner.resources import work_clock
from kaldi_ext.steps.improve.trials import STAMP, Candidate, Trials

pytestmark = pytest.mark.usefixtures("jobs_in_process")

DEV = "rescore data/lang data/dev exp/tri1/decode_dev"
IMPROVE = "improve data/train data/lang exp/tri1_ali data/dev exp/tri1/decode_dev"
GMMS = ["nrds", "retrained", "retrained_mmi", "nrds_union", "soft_tying"]
METHODS = [*GMMS, "hybrid", "tied_posterior", "tied_mixture"]


@pytest.fixture(scope="module")
def finished(built_once):
    """The directory that the tutorial leaves after the demo and `improve`, and what it printed."""

    def build(folder):
        commands = blocks("gmm.md", "sh")
        if demo := os.environ.get("FINISHED_DEMO"):  # tests/package.sh has run the first command
            shutil.copytree(demo, folder, dirs_exist_ok=True)
            commands[0] = commands[0].replace("kaldi-ext demo tour\n", "cat demo.txt\n")
        (folder / "printed").write_text(follow(commands, folder))

    root = built_once("gmm_tutorial", build)
    return root / "tour", (root / "printed").read_text()


@pytest.fixture
def improved(finished, tmp_path, monkeypatch):
    """A copy of that directory, with its files' dates, as the working directory."""
    monkeypatch.chdir(shutil.copytree(finished[0], tmp_path / "copy"))


def path_costs(decode_dir):
    """The acoustic cost of a path that only the graph costs choose."""
    lattices = read_jobs(decode_dir, "lat.*.gz", kx.LATTICE).values()
    for lattice in lattices:
        lattice.graph_cost[:] += 1e-3 * np.sqrt(lattice.word * np.diff(lattice.offsets))
    return np.array([best_paths(x, [(1e12, 0)])[0].acoustic_cost.sum() for x in lattices])


def test_the_demo_counts_its_errors_at_the_other_sets_settings(finished, fails):
    root, printed = finished
    pattern = r"^  (dev|test|both) +(\d+) +(\d+) \S+ +(\d+) "
    rows = {name: list(map(int, row)) for name, *row in re.findall(pattern, printed, re.MULTILINE)}
    for scored, tuned_on in ("dev", "test"), ("test", "dev"):
        decodes = [
            root / f"exp/{name}/decode_{scored}" for name in ("tri1", "improve/retrained_mmi")
        ]
        options = kx.CompareOptions(dev_data=str(root / "data" / tuned_on))
        old, new = kx.compare(root / "data/lang", root / "data" / scored, decodes, options)
        assert rows[scored] == [old.words, old.errors, new.errors]
    assert rows["both"] == np.add(rows["dev"], rows["test"]).tolist()
    _, before, after = rows["both"]
    assert f"makes {1 - after / before:.0%} fewer errors" in printed
    assert "holds other files" in fails("demo", root.parent)


def test_the_demo_shows_its_steps_and_the_tutorials_next_command(finished):
    root, printed = finished
    assert re.search(r"^ +\d+ s  training the mixtures$", printed, re.MULTILINE)
    assert "WARNING: 5 dev speakers" in (root / "demo.log").read_text()
    assert f"  cd tour\n  {blocks('gmm.md', 'sh')[1]}" in printed


def test_the_tutorial_shows_what_is_printed(finished):
    root, printed = finished
    result, summary, table = blocks("gmm.md", "text")
    assert without_figures(result.partition("errors. ")[0]) in without_figures(printed)
    systems = re.findall(r"^(exp/\S+/decode_\w+) ", printed, re.MULTILINE)
    assert systems == re.findall(r"^(exp/\S+/decode_\w+) ", summary + table, re.MULTILINE)
    assert [Path(row).parent.name for row in systems[:-3]] == ["tri1", *METHODS, "combination"]
    assert (root / "local/improve.sh").exists()

    for line in re.findall(r"^exp/improve\S*/decode_test .*", printed, re.MULTILINE):
        directory, _, wer, _, weight, penalty, *_ = line.split()
        assert f"%WER {wer} " in (root / directory / f"wer_{weight}_{float(penalty)}").read_text()


@pytest.mark.usefixtures("improved")
def test_it_leaves_the_best_gmm_a_better_combination_and_a_report():
    gmms = [Path("exp/improve", name) for name in GMMS]
    rates = {(d / "final.mdl").read_bytes(): word_error_rate(d / "decode_dev") for d in gmms}
    best = rates[Path("exp/improve/final.mdl").read_bytes()]
    assert best == min(rates.values()) == word_error_rate("exp/improve/decode_dev")
    assert word_error_rate("exp/improve/combination/decode_dev") < best
    assert "significantly better" in Path("exp/improve/summary.txt").read_text()
    assert "exp/improve/combination" in Path("exp/improve/report.html").read_text()


@pytest.mark.usefixtures("improved")
def test_its_conclusion_rests_on_cross_validation():
    summary = Path("exp/improve/summary.txt").read_text()
    held_out = dict(re.findall(r"^  (\S+) +WER +(\S+)", summary, re.MULTILINE))
    assert list(held_out) == ["baseline", "final.mdl", "combination"]
    assert float(held_out["final.mdl"]) > word_error_rate("exp/improve/decode_dev")
    assert float(held_out["combination"]) < float(held_out["baseline"])
    assert "The gain holds in cross-validation for" in summary


@pytest.mark.usefixtures("undrawn_figures")
def test_a_quick_run_within_a_cap_on_one_utterance(recipe, run):
    keep_utterances("data/train", "data/part", slice(0, None, 4))
    keep_utterances("data/dev", "data/one", slice(0, 1))
    inputs = "data/part data/lang exp/sat_ali data/one exp/sat/decode_dev"
    summary = run(f"improve --quick true --max-gaussians 500 {inputs} exp/new").out
    folders = {path.parent.name for path in Path("exp/new").glob("*/final.mdl")}
    assert folders == {"retrained", "retrained_mmi", "combination"}
    assert len(ModelDir("exp/new").unadapted_gmm.weights) == 500
    assert "One utterance is too few to cross-validate" in summary


@pytest.mark.usefixtures("improved")
def test_a_combination_stands_alone_and_is_the_weighted_sum_of_its_members(run, fails):
    shutil.move("exp/improve/combination", "exp/moved")
    record = json.loads(Path("exp/moved/kaldi_ext.json").read_text())
    facts = record["combination"]
    facts["members"] = [member for member in facts["members"] if not member["self_adapt"]]
    facts["old_weight"] = 0.25
    Path("exp/moved/kaldi_ext.json").write_text(json.dumps(record))
    old = path_costs("exp/tri1/decode_dev")
    members = []
    for member in facts["members"]:
        alone = f"exp/improve/{member['name']}/alone"
        run(DEV, alone, "--old-acoustic-share", 0, "--skip-scoring", "true")
        members.append(member["weight"] * path_costs(alone))
    assert len(members) > 1
    shutil.rmtree("exp/improve")
    run(DEV, "exp/moved/decode", "--old-acoustic-share", 0.5)
    expected = 0.5 * old + 0.5 * facts["scale"] * (0.25 * old + sum(members))
    np.testing.assert_allclose(path_costs("exp/moved/decode"), expected, 1e-4)

    assert "combination" in run("info exp/moved").out
    assert "only `rescore`" in fails("compute-likes exp/moved ark:feats ark:likes")
    assert "is for GMMs" in fails(DEV, "exp/moved/decode", "--self-adapt", "true")
    facts["scale"] = -1
    Path("exp/moved/kaldi_ext.json").write_text(json.dumps(record))
    assert "kaldi_ext.json: the entry weight" in fails(DEV, "exp/moved/decode")


@pytest.mark.usefixtures("improved")
def test_a_second_run_trains_only_what_an_interruption_left_undone(run, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    before = file_contents("exp/improve")
    Path("exp/improve/soft_tying/final.mdl").unlink()
    with monkeypatch.context() as patch:
        patch.setattr("kaldi_ext.stages.train_soft_tying.write_alignments", interrupt)
        with pytest.raises(KeyboardInterrupt):
            kx.improve(*IMPROVE.split()[1:], "exp/improve")
    assert not Path("exp/improve/summary.txt").exists()
    lines = run(IMPROVE, "exp/improve").out.splitlines()
    assert [line for line in lines if line.endswith(": training")] == ["soft_tying: training"]
    assert "step 2: tying the GMM softly (done before)" in lines
    after = file_contents("exp/improve")
    assert after.keys() == before.keys()
    assert {Path(n).name for n in before if before[n] != after[n]} == {STAMP}


@pytest.mark.usefixtures("undrawn_figures")
def test_without_time_or_gain_it_says_so_and_keeps_the_baseline(recipe, run):
    """The references are the baseline's own output, which nothing can beat."""
    run("rescore --old-acoustic-share 1 data/lang data/dev exp/sat/decode_dev exp/sat/own")
    shutil.copy("exp/sat/own/scoring_kaldi/penalty_0.0/12.txt", "data/dev/text")
    keep_utterances("data/train", "data/part", slice(0, None, 4))
    run(
        "improve --max-minutes 0 data/part data/lang exp/sat_ali",
        *("data/dev", "exp/sat/decode_dev", "exp/new"),
    )
    summary = Path("exp/new/summary.txt").read_text()
    assert summary.count("does not fit into --max-minutes") == len(METHODS) - 2
    assert "retrained_mmi was left out: it starts from retrained" in summary
    assert "Nothing beats the baseline significantly" in summary
    for name in "final.mdl", "final.alimdl", "tree":
        assert Path("exp/new", name).read_bytes() == Path("exp/sat_ali", name).read_bytes()
    assert Path("exp/new/combination/decode_dev/trans.1").exists()


@pytest.mark.usefixtures("undrawn_figures")
def test_a_later_method_that_fails_is_left_out_and_new_inputs_are_noticed(recipe, run, monkeypatch):
    def fail(*_):
        raise kx.KaldiExtError("too little speech")

    quick = kx.NrdsOptions(num_leaves=0, max_neighbours=2)
    two = [
        Candidate("nrds", kx.train_nrds, quick, 1),
        Candidate("other", fail, quick, 1),
    ]
    monkeypatch.setattr("kaldi_ext.stages.improve.candidates", lambda *_: two)
    keep_utterances("data/train", "data/part", slice(0, None, 8))
    line = "improve data/part data/lang exp/tri1_ali data/few_dev exp/tri1/decode_dev exp/new"
    assert "other was left out: too little speech" in run(line).out
    Path("exp/tri1_ali/ali.1.gz").touch()
    assert "nrds: training" in run(line).out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{IMPROVE} exp/tri1", "is an input too"),
        (f"{IMPROVE} exp/tri1_ali", "is an input too"),
        (f"{IMPROVE} exp/new --max-gaussians 5", "pdfs needs one"),
        (f"{IMPROVE} exp/new --min-lmwt 20", "above --max-lmwt"),
        (f"{IMPROVE}_none exp/new", "decode_dev_none is missing"),
        (f"{IMPROVE.replace('tri1_ali', 'sat_ali')} exp/new", "trans.1 is missing"),
        (f"{IMPROVE.replace('data/dev', 'data/test')} exp/new", "no lattice for any"),
    ],
)
def test_bad_inputs_are_found_before_any_training(line, message, recipe, fails):
    before = file_contents("exp")
    assert message in fails(line)
    assert file_contents("exp") == before


@pytest.mark.parametrize(
    "stage", ["train-nrds --num-starts 2 --max-neighbours 5", "train-soft-tying"]
)
def test_the_cap_holds_for_both_models_of_a_sat_system(stage, recipe, run):
    run(stage, "--max-gaussians", 1000, *TRAINING[:2], "exp/sat_ali", "exp/new")
    model, old = ModelDir("exp/new"), ModelDir("exp/sat")
    assert len(model.gmm.weights) == len(model.unadapted_gmm.weights) == 1000
    assert old.gmm.num_pdfs < model.gmm.num_pdfs < 2 * old.gmm.num_pdfs
    gaps = (model.gmm.means - model.unadapted_gmm.means) / model.gmm.variances**0.5
    assert np.median(np.abs(gaps)) < 0.3  # the made-up transforms are near the identity
    run("rescore data/lang data/dev exp/sat/decode_dev exp/new/decode")
    assert word_error_rate("exp/new/decode") < 32


def test_self_adaptation_undoes_part_of_a_mismatch(recipe, run):
    transitions, gmm = kx.read_model("exp/tri1/final.mdl")
    shutil.copytree("exp/tri1", "exp/off")
    means = gmm.means + 0.6 * gmm.variances.mean(axis=0) ** 0.5
    moved = kx.Gmm.from_moments(gmm.offsets, gmm.weights, means, gmm.variances)
    kx.write_model("exp/off/final.mdl", transitions, moved)
    run(DEV, "exp/off/plain")
    run(DEV, "exp/off/adapted", "--self-adapt", "true")
    assert word_error_rate("exp/off/adapted") < word_error_rate("exp/off/plain") - 1


def test_a_network_that_was_hurried_is_trained_again_with_a_larger_budget(recipe):
    small = kx.TiedPosteriorOptions(system="hybrid", targets="pdfs", hidden_units=16, epochs=1)
    only = [Candidate("hybrid", kx.train_tied_posterior, small, 1)]
    corpus = Corpus(*map(Path, TRAINING))
    paths = [Path(name) for name in ("data/dev", "exp/tri1/decode_dev", "exp/new")]
    networks = []
    for minutes in 0, 0, 1000:
        trials = Trials(corpus, *paths, kx.ImproveOptions(max_minutes=minutes), kx.rescore)
        (trained,) = trials.run(only, work_clock.now() + 60 * minutes).trained
        assert trained.model_dir == Path("exp/new/hybrid")
        networks.append(Path("exp/new/hybrid/final.raw").stat().st_mtime_ns)
    assert networks[0] == networks[1] < networks[2]
