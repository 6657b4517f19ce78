"""The stages behind a borrowed network.

The stored features are noise and the lattices have no acoustic costs, so whatever is recognised
was heard by the network.
"""

import json
import re
import shutil
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

import kaldiio
import numpy as np
import pytest
from chain_models import unpack_decodes, unpack_gmm_decode, unpack_recipe
from factories import running_jobs_here, scale_acoustic_costs
from lexicons import add_lexicon

import kaldi_ext as kx
from kaldi_ext.acoustic.encoder.cache import CACHE_VARIABLE
from kaldi_ext.acoustic.encoder.kaldi import KaldiEncoder
from kaldi_ext.acoustic.encoder.network import BorrowedNetwork
from kaldi_ext.acoustic.inputs.corpus import Corpus
from kaldi_ext.acoustic.inputs.feature_chain import FeatureChain
from kaldi_ext.cli.main import main
from kaldi_ext.decoding.headroom import headroom_lines
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.estimation.probe import PhoneLabelledFrames, phone_error_rate
from kaldi_ext.hmm.realign import Realigner
from kaldi_ext.lattice.phones import phone_windows
from kaldi_ext.runner.values import read_value, write_value
from kaldi_ext.stages import improve
from kaldi_ext.stages.train_tied_posterior import HEAD_DEFAULTS
from kaldi_ext.steps.train_tied_posterior.layer import ProbeJob, SampleJob

TRAINING = "data/train data/lang exp/mono"
HEAD = "train-tied-posterior --hidden-units 128 --bottleneck 0"
RESCORE = "rescore data/lang data/test exp/mono/decode_test"


def build_deaf_recipe(root):
    """With `exp/head`, from a network that has since been removed."""
    unpack_recipe(root)
    random = np.random.default_rng(0)
    with chdir(root), pytest.MonkeyPatch.context() as patch:
        patch.setenv(CACHE_VARIABLE, str(root / "first_cache"))
        unpack_decodes()
        unpack_gmm_decode()
        scale_acoustic_costs(Path("exp/mono/decode_test"), 0)
        for data in "data/train", "data/test":
            shapes = {key: rows.shape for key, rows in kaldiio.load_ark(f"{data}/feats.ark")}
            table = {key: random.standard_normal(s, np.float32) for key, s in shapes.items()}
            kaldiio.save_ark(f"{data}/feats.ark", table, f"{data}/feats.scp")
        assert main(f"{HEAD} --network old_vosk {TRAINING} exp/head --traceback".split()) == 0
        shutil.rmtree("old_vosk")


@pytest.fixture(autouse=True)
def in_recipe(built_once, tmp_path, monkeypatch):
    recipe = built_once("deaf_recipe", build_deaf_recipe)  # by jobs of their own
    monkeypatch.chdir(shutil.copytree(recipe, tmp_path / "recipe"))
    with running_jobs_here():
        yield


def wer(decode_dir):
    return float(Path(decode_dir, "scoring_kaldi/best_wer").read_text().split()[1])


def record(model_dir):
    return json.loads(Path(model_dir, "kaldi_ext.json").read_text())


def alignments(directory):
    return dict(kx.read_table(f"ark:gunzip -c {directory}/ali.*.gz |", kx.ALIGNMENT))


def test_the_network_hears_what_the_features_do_not_and_runs_once(run, monkeypatch):
    run(f"{HEAD} --system hybrid --targets pdfs {TRAINING} exp/control")
    run(f"{RESCORE} exp/control/decode")
    assert wer("exp/control/decode") > 30
    assert "allow no WER below" in run(f"{RESCORE} exp/head/decode").out
    assert wer("exp/head/decode") < 3
    shares = [record(f"exp/{name}")["model"]["old_acoustic_share"] for name in ("control", "head")]
    assert shares == [0.5, 0]
    errors = record("exp/head")["layer_errors"]
    layer = json.loads(Path("exp/head/borrowed/borrowed.json").read_text())["layer"]
    assert errors[layer] == min(errors.values()) < errors["tdnn1.dropout"]

    monkeypatch.setattr(KaldiEncoder, "run", lambda *_: pytest.fail("the network runs again"))
    run(f"{RESCORE} exp/head/again")
    assert Path("exp/head/again/lat.1.gz").read_bytes() == (
        Path("exp/head/decode/lat.1.gz").read_bytes()
    )


@pytest.mark.parametrize(
    "line",
    [
        "train-nrds --num-leaves 0 data/train data/lang exp/head/gmm",
        "train-tied-mixture --num-gaussians 40 --epochs 1 data/train data/lang exp/head/gmm",
        f"{HEAD} --network vosk --layer tdnnf4.noop --targets phones --realign false"
        f" --network-folds 1 {TRAINING}",
        f"adapt --model-dir exp/head/gmm --per-speaker false {TRAINING}",
        f"adapt --model-dir exp/head --per-speaker false {TRAINING}",
    ],
)
def test_other_models_train_behind_it_whatever_the_baselines_fmllr(line, run):
    transforms = {f"s0{number}": np.zeros((60, 61), np.float32) for number in range(4)}
    for name in "trans.1", "trans.2":
        kaldiio.save_ark(f"exp/mono/{name}", transforms)
    assert "no effect" not in run(f"{line} exp/new").err
    shutil.rmtree("exp/head")
    run(f"{RESCORE} exp/new/decode")
    assert wer("exp/new/decode") < 5
    assert not list(Path("exp/new").glob("trans.*"))


def test_a_chain_gives_the_same_features_as_a_value_and_from_its_copy():
    matrix = np.random.default_rng(0).normal(size=(7, 101)).astype(np.float32)
    head = FeatureChain.read(Path("exp/head"))
    fitted = head.projected(matrix)
    write_value(Path("value"), fitted)
    Path("copy").mkdir()
    fitted.write(Path("copy"))
    wide, narrow, travelled, copied = (
        kx.Features("data/test", chain)["t00-000"]
        for chain in (head, fitted, read_value(Path("value")), "copy")
    )
    np.testing.assert_allclose(narrow, wide @ matrix[:, :-1].T + matrix[:, -1], atol=0.01)
    np.testing.assert_array_equal(travelled, narrow)
    np.testing.assert_array_equal(copied, narrow)
    assert FeatureChain.read(Path("copy")).same_as(fitted)
    assert not any(head.same_as(other) for other in (fitted, FeatureChain.read(Path("exp/mono"))))


def test_layers_are_compared_even_if_another_run_has_pruned_them(cache):
    corpus = Corpus(*map(Path, TRAINING.split()))
    network = replace(BorrowedNetwork.read(Path("exp/head/borrowed")), layers=["tdnnf2.noop"])
    sample = SampleJob(corpus, network, sorted(corpus.speakers)[:4]).run(1)
    is_silence = np.arange(len(corpus.base_phones)) == 0
    probing = ProbeJob(corpus.data, network, [sample[:2], sample[2:]], is_silence, 1)
    rates = probing.run(1)
    shutil.rmtree(cache)
    assert probing.run(1) == rates


def test_realigning_repairs_late_alignments(run):
    true = alignments("exp/mono")
    system = ModelDir("exp/mono").system
    pdfs = system.transitions.ids.pdf
    late = sorted(true)[::4]
    for job in 1, 2:
        path = Path(f"exp/mono/ali.{job}.gz")
        keys = [key for key, _ in kx.read_table(path, kx.ALIGNMENT)]
        with kx.write_table(path, kx.ALIGNMENT) as write:
            for key in keys:
                phones = phone_windows(true[key], system.transitions, 1, 0)[0][:, 0]
                scores = np.eye(pdfs.max() + 1)[pdfs[true[key]]]
                exact = Realigner(system)(phones, scores)
                np.testing.assert_array_equal(pdfs[exact], pdfs[true[key]])
                write(key, Realigner(system)(phones, np.roll(scores, 6 if key in late else 0, 0)))

    def wrong_share(directory):
        phones = system.transitions.ids.phone
        found = alignments(directory)
        return np.concatenate([phones[found[key]] != phones[true[key]] for key in late]).mean()

    run(f"{HEAD} --network vosk --layer tdnnf2.noop {TRAINING} exp/new")
    assert wrong_share("exp/new") < wrong_share("exp/mono") / 2
    assert wrong_share("exp/new/gmm") == wrong_share("exp/new")


def test_it_aligns_and_leaves_a_directory_that_needs_no_network(run):
    add_lexicon("voices")
    run("align data/train data/lang exp/head exp/ali")
    ours, theirs = alignments("exp/ali"), alignments("exp/mono")
    new, old = (ModelDir(f"exp/{name}").transitions.ids.phone for name in ("ali", "mono"))
    assert np.concatenate([new[ours[key]] == old[theirs[key]] for key in theirs]).mean() > 0.8
    features = kx.Features("data/train", "exp/mono")
    assert kx.read_model("exp/ali/final.mdl")[1].dim == features[next(iter(features))].shape[1]
    assert not Path("exp/ali/borrowed").exists()


def test_a_head_that_has_learnt_nothing_does_not_realign(run):
    line = f"{HEAD} --network vosk --layer tdnnf2.noop --epochs 1 --learning-rate 1e-8"
    assert "old alignments are kept" in run(f"{line} {TRAINING} exp/new").err
    np.testing.assert_equal(alignments("exp/new"), alignments("exp/mono"))


def test_kaldi_searches_with_it_and_reads_its_alignments(kaldi, run):
    run("decode exp/mono/graph data/test exp/head/search")
    assert wer("exp/head/search") < 3
    listing = "gunzip -c {0}/ali.*.gz | ali-to-phones {0}/final.mdl ark:- ark,t:-"
    assert kaldi(listing.format("exp/head")) == kaldi(listing.format("exp/mono"))


@pytest.mark.usefixtures("undrawn_figures")
def test_improve_combines_them_and_keeps_a_gmm_that_kaldi_can_use(run, monkeypatch):
    monkeypatch.setitem(HEAD_DEFAULTS, "hidden_units", 128)
    monkeypatch.setitem(HEAD_DEFAULTS, "epochs", 8)
    first = improve.candidates
    monkeypatch.setattr(improve, "candidates", lambda *given: first(*given)[:1])
    line = f"improve --network vosk --layer tdnnf4.noop {TRAINING} data/test exp/mono/decode_test"
    assert "no effect" not in run(f"{line} exp/better").err
    for name in "network", "network_nrds", "network_soft_tying", "combination":
        assert wer(f"exp/better/{name}/decode_test") < 5
    assert "allow no WER below" in Path("exp/better/summary.txt").read_text()
    assert ModelDir("exp/better").gmm.dim == ModelDir("exp/mono").gmm.dim
    assert len(re.findall("done before\n", run(f"{line} exp/better").out)) == 5

    shutil.move("exp/better/combination", "exp/moved")
    shutil.rmtree("exp/better")
    run(f"{RESCORE} exp/moved/decode")
    assert wer("exp/moved/decode") < 5


def test_bad_inputs_get_one_error(fails):
    assert "give one of them" in fails(f"{HEAD} --network vosk --posteriors x {TRAINING} exp/new")
    assert "GMM baselines" in fails(
        f"improve --network vosk {TRAINING} data/dev exp/chain/tdnnf/decode_dev exp/new"
    )
    Path("exp/head/borrowed/conf/mfcc.conf").write_text("--sample-frequency=8000")
    assert "not those that the model was trained with" in fails(f"{RESCORE} exp/head/decode")
    Path("exp/head/borrowed/borrowed.json").write_text("{}")
    assert "missing or broken" in fails(f"{RESCORE} exp/head/decode")
    Path("data/test/wav.scp").unlink()
    assert "wav.scp is missing" in fails(f"{RESCORE} exp/head/gmm/decode")
    Path("data/train/wav.scp").unlink()
    assert "wav.scp is missing" in fails(f"{HEAD} --network vosk {TRAINING} exp/new")
    assert not Path("exp/new").exists()


def test_the_probe_counts_wrong_phones_and_forgives_their_timing():
    random = np.random.default_rng(0)

    def rate(delay, heard_as):
        folds = []
        for _ in range(3):
            phones = np.repeat(np.tile([0, 1, 2, 3, 4], 30), 10)
            frames = np.eye(5)[np.roll(np.take(heard_as, phones), delay)]
            folds.append(
                [PhoneLabelledFrames(frames + random.normal(0, 0.1, frames.shape), phones)]
            )
        return phone_error_rate(folds, np.arange(5) == 0)

    assert rate(2, [0, 1, 2, 3, 4]) < 1.5
    assert rate(0, [0, 1, 2, 2, 4]) >= 25


def test_a_full_search_is_advised_when_the_lattices_force_most_errors():
    for oracle, rate, is_advised in (6, 10, True), (4, 10, False), (0, 0, False):
        assert ("full search" in headroom_lines(oracle, rate, Path("exp"))[-1]) == is_advised
