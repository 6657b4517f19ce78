"""Each kind of network gives the values that its own software gives, at the right times."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
import torch
import transformers
from chain_models import probe, unpack_decodes, unpack_recipe
from hub_models import save_encoder

from kaldi_ext.acoustic.encoder import frames
from kaldi_ext.acoustic.encoder.encoder import Timing
from kaldi_ext.acoustic.encoder.frames import HiddenFrames
from kaldi_ext.acoustic.encoder.hub import HubEncoder
from kaldi_ext.acoustic.encoder.importing import import_network, layer_store
from kaldi_ext.acoustic.encoder.kaldi import KaldiEncoder
from kaldi_ext.acoustic.encoder.store import LayerStore
from kaldi_ext.corpora.segments import Audio, UtteranceAudio
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.nnet3_model import read_nnet_file
from kaldi_ext.nnet3.bottleneck import SplitNetwork
from kaldi_ext.nnet3.ivectors import PERIOD, IvectorExtractor
from kaldi_ext.nnet3.layers import HiddenLayers
from kaldi_ext.options.kaldi import BorrowOptions

RATE = 16000
PROBE_IVECTOR = np.float32([0.5, -1, 0.3, 2, -0.7, 0.1])  # with which Kaldi ran each network


@pytest.fixture(autouse=True)
def in_recipe(tmp_path, monkeypatch):
    monkeypatch.chdir(unpack_recipe(tmp_path))


def noise(seconds, rate=RATE):
    return np.random.default_rng(0).normal(0, 3000, round(seconds * rate)).astype(np.float32)


def imported(source, folder="copy", **options):
    return import_network(BorrowOptions(network=str(source), **options), Path(folder))


def hidden_states(encoder, extractor, samples):
    (inputs,) = extractor(samples / 32768, sampling_rate=RATE, return_tensors="pt").values()
    with torch.no_grad():
        return [
            rows[0].numpy() for rows in encoder(inputs, output_hidden_states=True).hidden_states
        ]


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("wav2vec2", {}),
        ("wav2vec2", {"do_stable_layer_norm": True, "feat_extract_norm": "layer"}),
        *((kind, {}) for kind in ("hubert", "wavlm", "data2vec-audio", "unispeech-sat")),
        *((kind, {}) for kind in ("wav2vec2-conformer", "unispeech")),
    ],
)
def test_the_wav2vec2_family_gives_the_librarys_hidden_states(kind, changes):
    model, extractor = save_encoder("hub", kind, **changes)
    network = imported("hub")
    assert network.layers == ["1", "2", "3"]
    assert network.timing == (0.0125, 0.02)
    assert imported("hub", "again").digest == network.digest
    expected = hidden_states(model.base_model, extractor, noise(1))
    second, first = HubEncoder(network.folder).run(noise(1), ["2", "1"])
    np.testing.assert_allclose(first, expected[1], atol=1e-5)
    np.testing.assert_allclose(second, expected[2], atol=1e-5)


def test_whisper_gives_the_librarys_hidden_states_where_that_pads_nothing():
    model, extractor = save_encoder("hub", "whisper")
    encoder = HubEncoder(imported("hub").folder)
    (second,) = encoder._outputs(noise(30) / 32768, ["2"])
    expected = hidden_states(model.model.encoder, extractor, noise(30))[2]
    np.testing.assert_allclose(second, expected, atol=1e-5)
    assert Path("copy/model.safetensors").stat().st_size < 200_000  # it has no decoder


@pytest.mark.parametrize("kind", ["whisper", "hubert"])
def test_a_checkpoint_without_its_preprocessor_gets_the_usual_one(kind):
    save_encoder("hub", kind)
    whole = imported("hub", "whole")
    Path("hub/preprocessor_config.json").unlink()
    assert imported("hub").digest == whole.digest


def test_a_name_on_the_hub_is_fetched():
    try:
        transformers.AutoConfig.from_pretrained("openai/whisper-tiny")
    except OSError:
        pytest.skip("Hugging Face cannot be reached")
    network = imported("openai/whisper-tiny", layer="3")
    (rows,) = layer_store(network).rows(Audio(noise(1).astype("<i2"), RATE), ["3"])
    assert rows.shape == (50, 384)


@pytest.mark.parametrize("seconds", [1, 27.01, 27.03, 52.01, 61])
@pytest.mark.parametrize(("kind", "reach"), [("whisper", 160), ("wav2vec2", 400)])
def test_long_audio_has_each_frame_once(kind, reach, seconds, monkeypatch):
    save_encoder("hub", kind)
    encoder = HubEncoder(Path("hub"))

    def first_samples(samples, _):
        assert len(samples) <= 30 * RATE
        return [32768 * samples[: len(samples) - reach + 1 : 320, None]]

    assert len(encoder.run(noise(1.013), ["1"])[0]) == len(first_samples(noise(1.013), "")[0])
    monkeypatch.setattr(encoder, "_outputs", first_samples)
    samples = np.arange(round(seconds * RATE), dtype=np.float32)
    (rows,) = encoder.run(samples, ["1"])
    np.testing.assert_array_equal(rows[:, 0], samples[: len(samples) - reach + 1 : 320])


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("tdnn", "tdnn1.renorm tdnn2.batchnorm tdnn3.dropout"),
        ("cnn", "cnn1.batchnorm cnn2.so"),
        ("tdnnf", "tdnn1.dropout tdnnf2.noop tdnnf3.noop tdnnf4.noop prefinal-l"),
    ],
)
def test_the_last_layer_of_a_chain_network_leads_to_kaldis_outputs(name, expected):
    nnet = read_nnet_file(f"exp/chain/{name}/final.mdl").nnet
    hidden = HiddenLayers(nnet, 3)
    assert set(expected.split()) <= set(hidden.names)
    assert not {"tdnnf2.linear", "lda", "idct"} & set(hidden.names)
    ivectors = np.tile(PROBE_IVECTOR, (len(probe("mfcc")), 1))
    inputs = {"input": probe("mfcc"), "ivector": ivectors}
    layers = hidden.run(inputs, hidden.names)
    outputs = SplitNetwork.of(nnet, 3).output_layer(1.0).log_likelihoods(layers[-1])
    np.testing.assert_allclose(outputs, probe(name), atol=1e-3)
    np.testing.assert_allclose(hidden.run(inputs, hidden.names[1:2])[0], layers[1], atol=1e-4)


def test_every_layout_of_one_network_gives_the_same_from_its_copy_alone():
    shutil.make_archive("zipped", "zip", base_dir="vosk")
    sources = "vosk", "old_vosk", "zipped.zip", "exp/chain/tdnnf"
    folders = [imported(source, f"copies/{n}").folder for n, source in enumerate(sources)]
    for name in "vosk", "old_vosk", "exp", "conf":
        shutil.rmtree(name)
    first, *others = (KaldiEncoder(f).run(noise(1, 8000), ["tdnnf3.noop"])[0] for f in folders)
    assert first.shape == (33, 48)
    for rows in others:
        np.testing.assert_array_equal(rows, first)
    assert not list(Path("copies").rglob("*.fst"))


def test_another_recipes_network_keeps_its_own_options(tmp_path, monkeypatch):
    unpack_decodes()
    Path("mine/conf").mkdir(parents=True)
    Path("mine/conf/mfcc_hires.conf").write_text("--num-ceps=7")
    shutil.copy("conf/window.conf", "mine/conf")
    monkeypatch.chdir("mine")
    imported(tmp_path / "exp/chain/online")
    assert Path("copy/conf/mfcc.conf").read_text() == Path("../conf/mfcc_hires.conf").read_text()
    assert Path("copy/cmvn_opts").read_text() == Path("conf/window.conf").read_text()


@pytest.mark.parametrize("source", ["vosk", "exp/chain/tdnnf"])
def test_each_frame_of_kaldis_features_gets_the_layer_that_kaldi_has_there(source, monkeypatch):
    """Through the output layer, the last hidden one must give what nnet3-compute gave."""

    def settling_on_kaldis_ivector(self, features, weights):
        ivectors = np.zeros((len(features) // PERIOD, len(PROBE_IVECTOR)), np.float32)
        ivectors[-1] = PROBE_IVECTOR
        return ivectors

    monkeypatch.setattr(IvectorExtractor, "extract", settling_on_kaldis_ivector)
    for config in Path("vosk/conf/mfcc.conf"), Path("conf/mfcc_hires.conf"):
        config.write_text(config.read_text() + "--dither=0")  # as for the probe
    mfcc = probe("mfcc")
    levels, rate = soundfile.read("probe/audio.wav", dtype="int16")
    soundfile.write("whole_windows.wav", levels[: 200 + 80 * (len(mfcc) - 1)], rate)
    Path("wav.scp").write_text("u whole_windows.wav\n")
    rows = HiddenFrames(imported(source), Path()).beside("u", mfcc)
    nnet = read_nnet_file("vosk/am/final.mdl").nnet
    output_layer = SplitNetwork.of(nnet, 3).output_layer(1.0)
    outputs = output_layer.log_likelihoods(rows[::3, : -mfcc.shape[1]])
    np.testing.assert_allclose(outputs, probe("tdnnf"), atol=0.02)  # the cache has 16 bits


class Clock:
    """A network whose one value is the time of its frame."""

    rate = 8000

    def run(self, samples, layers):
        return [0.25 * np.arange(len(samples) // 160)[:, None] for _ in layers]


@pytest.mark.parametrize(
    ("shift", "num_frames", "first_centre"), [(0.01, 98, 15), (0.01, 100, 5), (0.025, 40, 12.5)]
)
def test_each_frame_gets_the_networks_value_at_its_own_time(
    shift, num_frames, first_centre, monkeypatch
):
    Path("set").mkdir()
    soundfile.write("set/a.wav", np.zeros(8000), 8000)
    Path("set/wav.scp").write_text("a set/a.wav\n")
    if shift != 0.01:
        Path("set/frame_shift").write_text(f"{shift}\n")
    monkeypatch.setattr(frames, "layer_store", lambda _: LayerStore("a", Clock))
    hidden = HiddenFrames(replace(imported("vosk"), timing=Timing(0.01, 0.02)), Path("set"))
    rows = hidden.beside("a", np.ones((num_frames, 1), np.float32))
    milliseconds = first_centre + 1000 * shift * np.arange(num_frames)
    np.testing.assert_allclose(10 + 80 * rows[:, 0], milliseconds.clip(10, 990), atol=1e-3)
    with pytest.raises(KaldiExtError, match=r"key a: has 1.00 s of audio for 200 frames"):
        hidden.beside("a", np.ones((200, 1), np.float32))


def test_utterances_are_cut_from_files_pipes_and_channels():
    levels = np.arange(16000, dtype="<i2").reshape(-1, 2)
    soundfile.write("two channels.wav", levels, 8000)
    Path("wav.scp").write_text("f two channels.wav\np cat 'two channels.wav' |\nx gone.wav\n")
    Path("segments").write_text("a f 0.25 0.5\nb p 0.5 -1 1\nc f one 2\nd x 0 1\n")
    audio = UtteranceAudio(Path())
    np.testing.assert_array_equal(audio["a"].levels, levels[2000:4000, 0])
    np.testing.assert_array_equal(audio["b"].levels, levels[4000:, 1])
    for key, message in ("c", "bad time"), ("d", "key x: gone.wav"), ("e", "key e is missing"):
        with pytest.raises(KaldiExtError, match=message):
            audio[key]


def test_a_network_that_cannot_serve_is_refused():
    model, _ = save_encoder("hub", "wav2vec2")
    model.config.num_hidden_layers = 4
    model.config.save_pretrained("hub")
    transformers.BertConfig().save_pretrained("bert")
    unpack_decodes()
    for number, (source, message) in enumerate(
        {
            "hub": "lacks 16 of its weights",
            "bert": "is a bert model",
            "exp/mono": "is no nnet3 network",
            "exp/chain/by_speaker": "CMVN by speaker",
            "exp/chian": "exp/chian: is missing",
            "conf": "so it is no network",
            "conf/mfcc_hires.conf": "or its zip",
        }.items()
    ):
        with pytest.raises(KaldiExtError, match=message):
            imported(source, f"copies/{number}")
    with pytest.raises(KaldiExtError, match=r"must be one of tdnn1\.dropout, tdnnf2"):
        imported("vosk", layer="7")
