"""`adapt-lm` and `adapt-nnet` on a tiny CTC model of the made-up language."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
import transformers
import voices
from ctc_models import LETTERS, build_ctc_models, save_vocabulary
from hub_models import save_encoder
from safetensors.torch import load_file, save_file

import kaldi_ext as kx
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.methods.encoder_tuning.trainer import TuningTrainer
from kaldi_ext.steps.adapt_ctc.opening import import_ctc_model
from kaldi_ext.training.encoder import running


@pytest.fixture(autouse=True)
def in_copy(built_once, tmp_path, monkeypatch):
    monkeypatch.chdir(
        shutil.copytree(built_once("ctc_models", build_ctc_models), tmp_path / "copy")
    )


def wers(data, *models):
    return [result.wer for result in kx.evaluate(data, list(models))]


def adapt(model, target, **options):
    return kx.adapt_nnet(model, "accent", target, kx.AdaptNnetOptions(nj=1, **options))


def graph_words(model):
    return set(Path(model, "graph/words.txt").read_text().split()[::2])


def test_the_adapted_model_recognises_unseen_speech_far_better_and_needs_no_original():
    (greedy,) = wers("unseen", "ctc")
    shutil.rmtree("ctc")
    (adapted,) = wers("unseen", "adapted")
    assert adapted < min(greedy / 2, 20)  # a guess among the 16 words has over 90
    assert json.loads(Path("adapted/adaptation/summary.json").read_text())["is_adapted"]


def test_tied_weights_alone_learn_letters_that_the_network_confuses():
    save_vocabulary(Path("ctc"), LETTERS.translate(str.maketrans("AO", "OA")))
    Path("text").write_text("\n".join(voices.WORDS))
    options = {"text": "text", "dev_data": "unseen", "prevent_forgetting": False}
    result = adapt("ctc", "frozen", tuned_blocks=0, epochs=40, **options)
    assert result.layers == "output"
    assert result.wer_after < result.wer_before / 2  # both with the text
    old, new = (load_file(f"{x}/model.safetensors") for x in ("ctc", "frozen/borrowed"))
    assert all(torch.equal(old[f"wav2vec2.{x}"], new[x]) for x in new if ".layers." in x)


def test_a_word_list_gives_its_sound_alikes_and_leaves_other_words_to_be_spelled():
    Path("words").write_text("nginx = malo rami\nvela\n")
    result = kx.adapt_lm("ctc", "listed", kx.AdaptLmOptions(words="words"))
    assert result.pronunciations == {"nginx": ["malo rami"]}
    assert graph_words("listed") & set(voices.WORDS) == {"vela"}
    greedy, listed = wers("native", "ctc", "listed")
    assert listed <= greedy < 40
    samples = voices.speak(["oli", "malo", "rami"], np.random.default_rng(0), pause_share=1)
    with kx.open_recogniser("listed") as recogniser:
        assert [x.text for x in recogniser.recognise(samples, voices.RATE)] == ["oli", "nginx"]


def test_its_own_folder_is_adapted_again_and_keeps_its_words(caplog):
    Path("words").write_text("ravel\n")
    kx.adapt_lm("adapted", "listed", kx.AdaptLmOptions(words="words"))
    adapt("listed", "again", tuned_blocks=1, epochs=1, verdict=False, keep_data="native")
    assert "was adapted before" in caplog.text
    assert {"ravel", *voices.WORDS} <= graph_words("again")
    assert wers("unseen", "again")[0] < 20


def test_a_stopped_run_resumes_to_the_same_model(monkeypatch, caplog):
    options = {"tuned_blocks": 1, "epochs": 1, "verdict": False}
    adapt("ctc", "whole", **options)
    step = TuningTrainer.step

    def stopping(trainer, run):
        if trainer.steps_done == 2:
            raise KeyboardInterrupt
        step(trainer, run)

    monkeypatch.setattr(running, "CHECKPOINT_SECONDS", 0)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(TuningTrainer, "step", stopping)
        adapt("ctc", "resumed", **options)
    with caplog.at_level("INFO", "kaldi_ext"):
        adapt("ctc", "resumed", **options)
    assert "resuming after step 2" in caplog.text
    for name in "output.mat", "borrowed/model.safetensors":
        assert Path("resumed", name).read_bytes() == Path("whole", name).read_bytes()


def test_mms_gives_the_posteriors_of_its_languages_adapter_and_letters():
    save_encoder(Path("mms"), "wav2vec2", adapter_attn_dim=2, do_stable_layer_norm=True)
    letters = {"eng": "abcdefg", "hin": ["क", "ल", "\u094d", "\u093e", "?", "Ä", "ä"]}
    save_vocabulary(Path("mms"), letters, target_lang="eng")
    network = transformers.AutoModelForCTC.from_pretrained("mms")
    network.wav2vec2.encoder.layer_norm.weight.data.uniform_(0.5, 2)
    network.wav2vec2.encoder.layer_norm.bias.data.normal_()
    network.save_pretrained("mms")
    adapter = {name: 0.3 * torch.randn_like(x) for name, x in network._get_adapters().items()}
    save_file(adapter, "mms/adapter.hin.safetensors")
    network.load_adapter("hin")

    model = import_ctc_model("mms", "hi", Path("scratch"))
    assert model.lexicon.letters == ["ä", "क", "ल", "\u093e", "\u094d"]
    assert model.lexicon("कल\u094dल\u093e") == [("क", "ल", "\u094d", "ल", "\u093e")]
    samples = np.random.default_rng(0).normal(0, 1000, 8000).round().astype(np.float32)
    with torch.no_grad():
        own = network(torch.from_numpy(samples / samples.std())[None]).logits[0].softmax(dim=1)
    outputs = [0, 6], [1], [7, 8], [2], [3], [5], [4]
    expected = np.column_stack([own[:, group].sum(dim=1) for group in outputs])
    rows = model.acoustic_model().front_end.compute(samples)
    np.testing.assert_allclose(rows[:, :7], expected, atol=0.05)


def test_what_cannot_be_adapted_is_refused_before_any_speech_is_heard(monkeypatch):
    monkeypatch.setattr("kaldi_ext.acoustic.encoder.hub.HubEncoder.run", None)
    save_encoder(Path("whisper"), "whisper")
    transformers.AutoModel.from_pretrained("ctc").save_pretrained("headless")
    Path(shutil.copytree("ctc", "cut"), "model.safetensors").write_bytes(b"1234")
    save_vocabulary(Path(shutil.copytree("ctc", "greek")), "αβγδεζηθικ")
    Path("russian").write_text("это не те буквы\n")
    for model, options, fault in (
        ("whisper", {}, "whisper: is no CTC model"),
        ("headless", {}, "headless: has no CTC head"),
        ("cut", {}, "cut: cannot be loaded"),
        ("greek", {}, "accent: 100% of its words, such as .*, have letters that the model lacks"),
        ("ctc", {"text": "russian"}, "russian: 100% of its words"),
        ("ctc", {"tuned_blocks": 3}, "less than the model's 3 blocks"),
        ("ctc", {"tuned_blocks": 1, "layers": "all"}, "give one of them"),
        ("ctc", {"self_adapt": True}, "needs a Vosk or chain model"),
    ):
        with pytest.raises(KaldiExtError, match=fault):
            adapt(model, "new", **options)
    with pytest.raises(KaldiExtError, match="russian: 100% of its words"):
        kx.adapt_lm("ctc", "new", kx.AdaptLmOptions(words="russian"))


def test_an_encoder_model_from_train_nnet_is_sent_back_there(encoder_model):
    with pytest.raises(KaldiExtError, match="run train-nnet again"):
        adapt(encoder_model / "model", "new")
