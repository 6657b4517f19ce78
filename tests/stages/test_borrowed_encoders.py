"""`train-tied-posterior --network` with tuned blocks and word positions, on a tiny Whisper."""

import json
import shutil
from contextlib import chdir
from itertools import islice
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy
from chain_models import unpack_decodes, unpack_gmm_decode, unpack_recipe
from factories import running_jobs_here, scale_acoustic_costs, word_error_rate
from hub_models import save_encoder
from lexicons import add_lexicon

import kaldi_ext as kx
from kaldi_ext.acoustic.encoder.cache import CACHE_VARIABLE
from kaldi_ext.cli.main import main
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.formats.nnet3 import read_network
from kaldi_ext.formats.text import read_map
from kaldi_ext.lexicon.positions import SUFFIXES
from kaldi_ext.methods.encoder_tuning.trainer import TuningTrainer
from kaldi_ext.steps.train_tied_posterior.tuning import examples_of
from kaldi_ext.training.encoder import running

TRAINING = "data/train data/lang exp/mono"
HEAD = "train-tied-posterior --hidden-units 64 --bottleneck 0 --realign false --epochs 4"
TUNED = f"{HEAD} --network whisper --layer 2 --tuned-blocks 1 --tuning-epochs 2"
BOTH = f"{TUNED} --word-positions true {TRAINING}"
BOUNDARIES = Path("data/lang/phones/word_boundary.int")


def write_word_boundaries():
    positions = {suffix: name for name, suffix in SUFFIXES.items()}
    phones = map(str.split, Path("data/lang/phones.txt").read_text().splitlines())
    lines = [f"{number} {positions.get(name[-2:], 'nonword')}\n" for name, number in phones]
    BOUNDARIES.write_text("".join(lines))


def build_tuned_recipe(root):
    unpack_recipe(root)
    with chdir(root), pytest.MonkeyPatch.context() as patch, running_jobs_here():
        patch.setenv(CACHE_VARIABLE, str(root / "cache"))
        unpack_decodes()
        unpack_gmm_decode()
        scale_acoustic_costs(Path("exp/mono/decode_test"), 0)
        write_word_boundaries()
        save_encoder("whisper", "whisper")
        assert main(f"{BOTH} exp/tuned --traceback".split()) == 0


@pytest.fixture(autouse=True)
def in_recipe(built_once, tmp_path, monkeypatch):
    recipe = built_once("tuned_recipe", build_tuned_recipe)
    monkeypatch.chdir(shutil.copytree(recipe, tmp_path / "recipe"))
    monkeypatch.setenv(CACHE_VARIABLE, str(tmp_path / "recipe/cache"))
    with running_jobs_here():
        yield


def weights(folder):
    found = safetensors.numpy.load_file(f"{folder}/model.safetensors")
    return {name.removeprefix("model.encoder."): values for name, values in found.items()}


def test_only_the_chosen_block_changes_and_those_above_it_go():
    before, after = weights("whisper"), weights("exp/tuned/borrowed")
    changed = {name for name in after if not np.array_equal(after[name], before[name])}
    assert all(name.startswith("layers.1.") for name in changed)
    assert np.abs(after["layers.1.fc1.weight"] - before["layers.1.fc1.weight"]).max() > 1e-3
    assert not any(name.startswith("layers.2.") for name in after)
    assert json.loads(Path("exp/tuned/borrowed/borrowed.json").read_text())["may_round"]


def test_whoever_may_read_the_model_may_read_its_weights():
    assert len({path.stat().st_mode for path in Path("exp/tuned/borrowed").iterdir()}) == 1


def test_it_rescores_and_aligns_without_the_original(run):
    shutil.rmtree("whisper")
    run("rescore data/lang data/test exp/mono/decode_test exp/tuned/decode")
    assert word_error_rate("exp/tuned/decode") < 5
    add_lexicon("voices")
    run("align data/test data/lang exp/tuned exp/ali")
    assert Path("exp/ali/ali.1.gz").exists()


def test_it_transcribes_audio_with_the_baselines_graph(run):
    key, audio = next(iter(read_map("data/test/wav.scp").items()))
    run("transcribe --graph-dir exp/mono/graph exp/tuned", audio, "out")
    references = Path("data/test/text").read_text().splitlines()
    (transcript,) = Path("out").glob("*.txt")
    assert [key, *transcript.read_text().split()] in map(str.split, references)


def test_split_pdfs_are_searched_in_the_baselines_graph(kaldi, run):
    old, new = (ModelDir(f"exp/{name}").transitions for name in ("mono", "tuned"))
    assert new.num_pdfs > 2 * old.num_pdfs
    Path("exp/mono/graph/num_pdfs").write_text(f"{old.num_pdfs}\n")
    run("decode exp/mono/graph data/test exp/tuned/search")
    assert word_error_rate("exp/tuned/search") < 5


def test_the_pdf_of_the_right_position_outscores_its_siblings():
    model = ModelDir("exp/tuned")
    network = read_network(model.path / "final.raw")
    priors = kx.read_vector(model.path / "priors.vec")
    features = kx.Features("data/train", "exp/tuned")
    margins = []
    for key, alignment in islice(kx.read_table(model.path / "ali.1.gz", kx.ALIGNMENT), 10):
        pdfs = model.transitions.ids.pdf[alignment]
        scores = np.log(network.posteriors(features[key]) / priors)
        are_siblings = model.parents == model.parents[pdfs, None]
        own = scores[np.arange(len(pdfs)), pdfs]
        margins.extend((own - scores.mean(axis=1, where=are_siblings))[are_siblings.sum(1) > 1])
    assert np.mean(margins) > np.log(1.2)


def test_an_interrupted_tuning_goes_on_to_the_same_weights(run, monkeypatch):
    steps = []
    take_step = TuningTrainer.step

    def step(trainer, parallel):
        steps.append(trainer.steps_done)
        if len(steps) == 6:
            raise KeyboardInterrupt
        take_step(trainer, parallel)

    monkeypatch.setattr(TuningTrainer, "step", step)
    with monkeypatch.context() as patch:
        patch.setattr(running, "CHECKPOINT_SECONDS", 0)
        assert main(f"{BOTH} exp/again".split()) != 0
    run(f"{BOTH} exp/again --stage 99")
    assert steps[:8] == [0, 1, 2, 3, 4, 5, 5, 6]
    np.testing.assert_equal(weights("exp/again/borrowed"), weights("exp/tuned/borrowed"))


def test_long_utterances_are_cut_into_equal_examples():
    class Utterance:
        length = 25

    parts = [example.frames for example in examples_of([Utterance], 10)]
    assert parts == [slice(0, 8), slice(8, 16), slice(16, 25)]


def test_bad_inputs_get_one_error(fails):
    assert "less than the 2 layers" in fails(f"{TUNED} --tuned-blocks 2 {TRAINING} exp/new")
    assert "Kaldi network" in fails(f"{HEAD} --network vosk --tuned-blocks 1 {TRAINING} exp/new")
    assert "hybrid over pdfs" in fails(f"{BOTH} exp/new --targets phones")
    BOUNDARIES.write_text("1 nonword\n")
    assert "no word position for the phone 2" in fails(f"{BOTH} exp/new")
    BOUNDARIES.unlink()
    assert "position-dependent" in fails(f"{BOTH} exp/new")
    assert not Path("exp/new/final.mdl").exists()
