"""`train-nnet` with an encoder as its donor: a tiny, random Whisper learns the made-up language."""

import json
import shutil
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import voices
from hub_models import SHAPES, save_encoder
from numpy.testing import assert_allclose
from safetensors.numpy import load_file

import kaldi_ext as kx
from kaldi_ext.acoustic.encoder.stored import read_front_end, write_encoder_model
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.methods.encoder_tuning.trainer import TuningTrainer
from kaldi_ext.stages import train_nnet
from kaldi_ext.steps.train_nnet import encoder_donor, flat_start, layer_choice
from kaldi_ext.steps.train_nnet.encoder_plan import kind_of_tying
from kaldi_ext.training.encoder import running


@pytest.fixture(autouse=True)
def in_copy(encoder_model, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(encoder_model, tmp_path / "copy"))


def test_it_recognises_unseen_speech_without_its_donor():
    shutil.rmtree("whisper")
    (result,) = kx.evaluate("unseen", ["model"])
    assert result.wer < 20  # a guess among the 16 words has over 90


def test_only_the_tuned_block_differs_from_the_donors():
    donor = load_file("whisper/model.safetensors")
    own = load_file("model/borrowed/model.safetensors")
    changed = {name for name in own if (own[name] != donor[f"model.encoder.{name}"]).any()}
    top = json.loads(Path("model/borrowed/config.json").read_text())["encoder_layers"] - 1
    assert f"layers.{top}.fc1.weight" in changed
    assert all(name.startswith(f"layers.{top}.") for name in changed)


def test_a_donor_that_cannot_serve_is_refused_before_any_audio_is_read(fails, monkeypatch):
    def error(line):
        return fails(f"train-nnet {line} speech out")

    monkeypatch.setattr(train_nnet, "divide_speech", lambda *_: pytest.fail("audio is read"))
    assert "whisper has 3 layers" in error("--layer 4 whisper")
    assert "less than the 2 layers" in error("--layer 2 --tuned-blocks 2 whisper")
    weights = Path("whisper/model.safetensors")
    weights.write_bytes(weights.read_bytes()[:999])
    assert "whisper: cannot be loaded" in error("whisper")
    Path("whisper/config.json").write_text('{"model_type": "bert"}')
    assert "is a bert model" in error("whisper")


@pytest.mark.slow
def test_text_of_other_speech_is_refused(fails):
    paths = sorted(Path("speech").glob("*.txt"))
    for path, text in zip(paths, [x.read_text() for x in reversed(paths)], strict=True):
        path.write_text(text)
    assert "transcripts do not belong to the speech" in fails("train-nnet whisper speech out")


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_of_donor_gives_a_folder_that_scores_as_in_training(shape, monkeypatch):
    kind, changes = SHAPES[shape]
    save_encoder("donor", kind, **changes)
    monkeypatch.setattr(flat_start, "_LEAST_WINS", 0)  # a random network may be nearly deaf
    options = kx.TrainNnetOptions(layer=3, tuned_blocks=1, epochs=2, verdict=False)
    with mock.patch.object(encoder_donor, "write_encoder_model", wraps=write_encoder_model) as spy:
        kx.train_nnet("donor", "speech", "new", options)
    trained = spy.call_args.args[2].front_end
    samples = np.random.default_rng(0).normal(0, 3000, 16000).round().astype(np.float32)
    stored = read_front_end(ModelDir(Path("new")))
    assert_allclose(stored.compute(samples), trained.compute(samples), atol=0.1)  # of unit variance


@pytest.mark.slow
def test_recordings_without_text_are_labelled_by_the_first_model(run):
    for path in voices.write_folder(Path("more"), 6, seed=3).glob("*.txt"):
        path.unlink()
    printed = run("train-nnet --more-data more --tuned-blocks 0 whisper speech taught").out
    assert "Its own labels take the word errors from" in printed
    assert kx.evaluate("unseen", ["taught"])[0].wer < 20


@pytest.mark.slow
def test_an_interrupted_run_resumes_to_the_same_model(monkeypatch, run):
    step = TuningTrainer.step

    def interrupted(trainer, pool):
        if trainer.steps_done == trainer.num_steps // 2:
            raise KeyboardInterrupt
        step(trainer, pool)

    with monkeypatch.context() as patch:
        patch.setattr(TuningTrainer, "step", interrupted)
        patch.setattr(running, "CHECKPOINT_SECONDS", 0)
        with pytest.raises(KeyboardInterrupt):
            kx.train_nnet("whisper", "speech", "again", kx.TrainNnetOptions(tuned_blocks=1))
    printed = run("train-nnet --tuned-blocks 1 --nj 1 whisper speech again").out
    assert "resuming after step" in printed
    for path in Path("model").rglob("*.safetensors"):
        assert Path("again", path.relative_to("model")).read_bytes() == path.read_bytes()


@pytest.mark.parametrize(
    ("layer", "blocks", "frozen", "top"),
    [(6, 4, 4, 8), (6, 0, 6, 6), (12, 4, 8, 12), (6, 11, 1, 12)],
)
def test_the_tuned_blocks_lie_around_the_best_layer(layer, blocks, frozen, top):
    layers = layer_choice._layers_around(layer, blocks, depth=12)
    assert (layers.frozen, layers.top) == (frozen, top)


def test_a_word_list_is_tied_hard_unless_soft_ties_are_asked_for():
    usual = kx.TrainNnetOptions()
    word_list = ["ami", "elo", "ira", "lune malo"]
    assert kind_of_tying(word_list, usual) == "hard"
    assert kind_of_tying(word_list, kx.TrainNnetOptions(tying="always-soft")) != "hard"
    assert kind_of_tying(["ami", "elo ira", "lune malo"], usual) == "soft"
