"""A chain system as the baseline of `rescore` and `improve`, on what Kaldi's scripts wrote."""

import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import kaldiio
import numpy as np
import pytest
from chain_models import unpack_decodes, unpack_recipe
from factories import read_jobs, scale_acoustic_costs

import kaldi_ext as kx
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.formats.text import read_map, write_lines
from kaldi_ext.lattice.best_path import best_words
from kaldi_ext.lattice.order import sort_lattice
from kaldi_ext.lattice.posteriors import pdf_posteriors

pytestmark = pytest.mark.usefixtures("jobs_in_process", "undrawn_figures")

OLD = "exp/chain/tdnnf/decode_dev"
RESCORE = f"rescore data/lang data/dev {OLD}"
IMPROVE = f"improve data/train data/lang exp/mono data/dev {OLD} exp/better"


@pytest.fixture(autouse=True)
def in_recipe(built_once, tmp_path, monkeypatch):
    def build(folder):
        with chdir(unpack_recipe(folder)):
            unpack_decodes()

    monkeypatch.chdir(shutil.copytree(built_once("chain_decodes", build), tmp_path / "recipe"))


def lattices(decode_dir):
    paths = sorted(Path(decode_dir).glob("lat.*.gz"))
    return {k: sort_lattice(v) for path in paths for k, v in kx.read_table(path, kx.LATTICE)}


def path_costs(lattice):
    """The acoustic costs of some random paths. Kaldi moves costs from arc to arc."""
    random = np.random.default_rng(0)
    costs = []
    for _ in range(5):
        state = cost = 0
        while state >= 0:
            arc = random.choice(np.flatnonzero(lattice.source == state))
            cost += float(lattice.acoustic_cost[arc])
            state = lattice.target[arc]
        costs.append(cost)
    return np.array(costs)


def largest_difference(first, second):
    old, new = lattices(first), lattices(second)
    assert old.keys() == new.keys()
    return max(np.abs(path_costs(old[key]) - path_costs(new[key])).max() for key in old)


def error_rates(*decode_dirs):
    return [row.wer for row in kx.compare("data/lang", "data/dev", decode_dirs)]


@pytest.mark.parametrize("name", ["tdnnf", "cnn", "online", "by_speaker"])
def test_the_unchanged_network_gives_kaldis_costs_and_best_paths(name, run):
    old, new = f"exp/chain/{name}/decode_dev", f"exp/chain/{name}/again"
    run("rescore data/lang data/dev", old, new)
    assert largest_difference(old, new) < 0.1  # of thousands
    settings = [(7, 0.0), (12, 0.5)]
    for before, after in zip(lattices(old).values(), lattices(new).values(), strict=True):
        assert best_words(before, settings) == best_words(after, settings)


def test_the_chunks_follow_the_option_and_then_the_old_decode(run):
    old = "exp/chain/cnn/decode_dev"
    run("rescore --frames-per-chunk 50 data/lang data/dev", old, "exp/chain/cnn/short")
    assert largest_difference(old, "exp/chain/cnn/short") > 1
    shutil.rmtree(f"{old}/log")
    run("rescore data/lang data/dev", old, "exp/chain/cnn/default")
    assert largest_difference("exp/chain/cnn/short", "exp/chain/cnn/default") == 0
    run("rescore --frames-per-chunk 140 data/lang data/dev", old, "exp/chain/cnn/as_before")
    assert largest_difference(old, "exp/chain/cnn/as_before") < 0.1


def test_another_network_gives_the_costs_of_the_tools(run):
    run(RESCORE, "exp/chain/cnn/new")
    run("compute-feats data/dev exp/chain/cnn ark:inputs")
    Path("exp/tools").mkdir()
    for job in 1, 2:
        pipes = f"ark:gunzip -c {OLD}/lat.{job}.gz |", "ark:inputs"
        run(
            "rescore-lattice exp/chain/cnn/final.mdl", *pipes, f"ark:| gzip >exp/tools/lat.{job}.gz"
        )
    assert largest_difference("exp/chain/cnn/new", "exp/tools") == 0
    assert largest_difference("exp/chain/cnn/new", OLD) > 10


def test_ivectors_that_do_not_fit_are_named(run, fails):
    new = "exp/chain/tdnnf/new"
    assert "of other speech" in fails(RESCORE, new, "--online-ivector-dir=exp/nnet3/ivectors_train")
    Path("exp/nnet3/ivectors_dev/ivector_period").write_text("5\n")
    assert "with a period of 5" in fails(RESCORE, new)
    Path("exp/nnet3/ivectors_dev/ivector_period").write_text("10\n")
    Path("exp/nnet3/ivectors_dev/final.ie.id").write_text("one\n")
    Path("exp/chain/tdnnf/final.ie.id").write_text("another\n")
    assert "another extractor" in fails(RESCORE, new)
    shutil.rmtree(f"{OLD}/log")
    assert "--online-ivector-dir; found none" in fails(RESCORE, new)
    assert not Path(new).exists()


def test_low_resolution_features_are_named(fails):
    table = {
        key: value[:, :13] for key, value in kx.read_table("scp:data/dev/feats.scp", kx.MATRIX)
    }
    kaldiio.save_ark("low.ark", table, "data/dev/feats.scp")
    assert "are these its hires features" in fails(RESCORE, "exp/chain/tdnnf/new")


def test_lattices_without_the_factor_of_ten_get_it_before_they_are_mixed(run):
    command = f"{RESCORE} exp/chain/cnn/new --old-acoustic-share 0.5"
    assert "post-decode-acwt" not in run(command).err
    log = Path(OLD, "log/decode.1.log")
    log.write_text(log.read_text().replace("lattice-scale --acoustic-scale=10.0 ark:- ark:- |", ""))
    expected = read_jobs("exp/chain/cnn/new", "lat.*.gz", kx.LATTICE)
    scale_acoustic_costs(OLD, 0.1)
    assert "post-decode-acwt" in run(command).err
    for key, lattice in read_jobs("exp/chain/cnn/new", "lat.*.gz", kx.LATTICE).items():
        np.testing.assert_allclose(lattice.acoustic_cost, expected[key].acoustic_cost, atol=0.01)


def rescore_without(module, options=""):
    program = (
        f"import sys; sys.modules['{module}'] = None; from kaldi_ext.cli.main import main;"
        f" main('{RESCORE} exp/chain/tdnnf/new {options}'.split())"
    )
    return subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr


def test_the_base_install_is_told_of_the_extra():
    assert "pip install 'kaldi-ext[nnet]'" in rescore_without("kaldi_native_fbank")
    assert "pip install 'kaldi-ext[nnet]'" in rescore_without("torch", "--self-adapt true")


def test_rescoring_does_not_load_pytorch():
    rescore_without("torch")
    assert lattices("exp/chain/tdnnf/new").keys() == lattices("exp/chain/tdnnf/decode_dev").keys()


def test_a_tree_directory_has_the_frame_rate_of_its_alignments(run):
    assert ModelDir("exp/chain/triphones").subsampling == 3
    run("train-soft-tying data/train data/lang exp/chain/triphones exp/soft")
    assert Path("exp/soft/frame_subsampling_factor").read_text() == "3\n"
    shutil.rmtree("exp/chain/triphones/log")
    assert ModelDir("exp/chain/triphones").subsampling == 1
    shutil.copytree("exp/chain/triphones", "exp/chain/trained")
    Path("exp/chain/trained/frame_subsampling_factor").write_text("4\n")
    assert ModelDir("exp/chain/triphones").subsampling == 4


def test_lattice_posteriors_are_the_sums_over_all_paths():
    transitions = kx.read_transitions("exp/chain/tdnnf/final.mdl")
    lattice = next(x for x in lattices(OLD).values() if 20 < len(x.source) < 40)

    def paths(state):
        for arc in np.flatnonzero(lattice.source == state):
            rests = paths(lattice.target[arc]) if lattice.target[arc] >= 0 else [[]]
            yield from ([arc, *rest] for rest in rests)

    whole = [lattice.select(np.array(arcs)) for arcs in paths(0)]
    costs = np.array([p.graph_cost.sum() + p.acoustic_cost.sum(dtype=float) / 30 for p in whole])
    weights = np.exp(costs.min() - costs)
    found = pdf_posteriors(lattice, transitions, 30).toarray()
    expected = np.zeros(found.shape)
    for path, weight in zip(whole, weights / weights.sum(), strict=True):
        expected[np.arange(len(found)), transitions.ids.pdf[path.transition_ids]] += weight
    assert len(whole) > 2
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_self_adaptation_makes_fewer_errors(run):
    run(RESCORE, "exp/chain/tdnnf/adapted", "--self-adapt=true")
    before, after = error_rates(OLD, "exp/chain/tdnnf/adapted")
    assert after < 0.8 * before


def test_no_utterance_adapts_the_network_that_scores_it(run):
    """Of a speaker's two utterances, the first gets other graph costs, and so other labels."""
    keys = sorted(read_map("data/dev/utt2spk"))[:2]
    pair = {key: lattices(OLD)[key] for key in keys}
    shutil.rmtree(OLD)
    Path(OLD).mkdir()
    write_lines(Path(OLD, "num_jobs"), ["1"])
    results = []
    for noise in 0, 30:
        first = pair[keys[0]]
        first.graph_cost[:] += np.random.default_rng(0).normal(0, noise, len(first.source))
        with kx.write_table(Path(OLD, "lat.1.gz"), kx.LATTICE) as write:
            for key, lattice in pair.items():
                write(key, lattice)
        run(RESCORE, "exp/chain/tdnnf/new", "--self-adapt=true", "--skip-scoring=true")
        results.append(lattices("exp/chain/tdnnf/new"))
    is_same = [np.array_equal(*(own[key].acoustic_cost for own in results)) for key in keys]
    assert is_same == [True, False]

    write_lines("data/dev/utt2uniq", (f"{key} one" for key in keys))
    printed = run(RESCORE, "exp/chain/tdnnf/new", "--self-adapt=true", "--skip-scoring=true")
    assert "self-adaptation leaves 2 utterances as they are" in printed.err


def test_improve_beats_the_network_and_its_combination_stands_alone(run):
    printed = run(IMPROVE).out
    assert "adapted to each speaker" in printed.partition("exp/better/combination is")[2]
    assert (
        Path("exp/better/final.mdl").read_bytes() == Path("exp/chain/tdnnf/final.mdl").read_bytes()
    )
    before, after = error_rates(OLD, "exp/better/combination/decode_dev")
    assert after < 0.8 * before
    assert run(IMPROVE).out.count("done before") == 5

    # The cached bottleneck is what the network and the LDA give.
    cached = kx.Features("exp/better/bottleneck/data", "exp/better/nrds")
    computed = kx.Features("data/train", "exp/better/nrds")
    for key in list(cached)[::10]:
        np.testing.assert_allclose(cached[key], computed[key], atol=1e-4)

    # The realignment has the given phones, at the network's frame rate.
    def phones(directory):
        ids = kx.read_transitions(f"{directory}/final.mdl").ids
        table = kx.read_table(Path(directory, "ali.1.gz"), kx.ALIGNMENT)
        return {key: ids.phone[ali[ids.is_final[ali]]].tolist() for key, ali in table}

    assert phones("exp/better/bottleneck") == phones("exp/mono")

    shutil.move("exp/better/combination", "alone")
    shutil.rmtree("exp/better")
    run(RESCORE, "alone/again")
    assert largest_difference("alone/decode_dev", "alone/again") == 0


def test_improve_names_the_ivectors_that_it_lacks(fails):
    shutil.move("exp/nnet3/ivectors_train", "elsewhere")
    assert "--train-ivector-dir; found none" in fails(IMPROVE)
    assert not Path("exp/better").exists()


def test_a_gmm_at_the_lattices_frame_rate_serves_without_the_network(run):
    shutil.rmtree("exp/nnet3")
    Path("exp/chain/triphones/frame_subsampling_factor").write_text("3\n")
    printed = run(IMPROVE.replace("exp/mono", "exp/chain/triphones"), "--max-minutes=0")
    assert "start from the GMM in exp/chain/triphones" in printed.err
    assert "exp/better/final.mdl is nrds" in printed.out


def test_compare_finds_the_dev_decode_of_hires_data():
    for name in "dev", "test":
        shutil.copytree("data/dev", f"data/{name}_hires")
    shutil.copytree(OLD, "exp/chain/tdnnf/decode_test")
    options = kx.CompareOptions(dev_data="data/dev_hires")
    (row,) = kx.compare("data/lang", "data/test_hires", ["exp/chain/tdnnf/decode_test"], options)
    assert row.dev_wer == pytest.approx(error_rates(OLD)[0], abs=0.01)
