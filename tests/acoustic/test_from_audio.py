"""Kaldi model directories of every kind, from audio to scores and to words."""

import json
import shutil
import tarfile
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import soundfile
from chain_models import unpack_decodes, unpack_gmm_decode, unpack_recipe, write_features
from factories import running_jobs_here
from halved_family import HalvedFamily, write_halved_model

import kaldi_ext as kx
from kaldi_ext.acoustic import registry
from kaldi_ext.acoustic.model import LM_WEIGHT, AcousticModel, Scorer
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.formats.text import read_map
from kaldi_ext.options.kaldi import FrontEndOptions

STORED = Path(__file__).parents[1] / "data/models/caa2367.tar.xz"
KEY = "t00-000"


def build_recipe(root):
    """With `data/one`: a single utterance, so that its speaker's CMVN is its own."""
    with chdir(unpack_recipe(root)), tarfile.open(STORED) as archive:
        unpack_decodes()
        unpack_gmm_decode()
        archive.extractall(filter="data")
        shutil.copy("data/test/conf/mfcc.conf", "conf")
        Path("data/one").mkdir()
        for name in "wav.scp", "text", "utt2spk":
            first_line = Path("data/test", name).read_text().splitlines()[0]
            Path("data/one", name).write_text(first_line + "\n")
        write_features(Path("data/one"))


@pytest.fixture(autouse=True)
def _in_recipe(built_once, tmp_path, monkeypatch):
    recipe = built_once("recipe_with_audio", build_recipe)
    monkeypatch.chdir(shutil.copytree(recipe, tmp_path / "recipe"))
    with running_jobs_here():
        yield


@pytest.fixture
def _new_family(monkeypatch):
    write_halved_model("exp/mono", "exp/halved")
    monkeypatch.setattr(registry, "FAMILIES", [*registry.FAMILIES, HalvedFamily])


def samples():
    return soundfile.read(read_map("data/one/wav.scp")[KEY], dtype="int16")[0]


def spoken():
    return Path("data/one/text").read_text().split()[1:]


def load(model_dir):
    return registry.family_of(ModelDir(model_dir)).load_for_audio(FrontEndOptions())


def wer(decode_dir):
    return float(Path(decode_dir, "scoring_kaldi/best_wer").read_text().split()[1])


@pytest.mark.usefixtures("_new_family")
def test_a_new_kind_of_model_rescores_transcribes_and_is_evaluated(run):
    run("rescore data/lang data/test exp/mono/decode_test exp/halved/rescored")
    assert wer("exp/halved/rescored") < 5
    run("transcribe --format txt exp/halved data/one out")
    assert [path.read_text().split() for path in Path("out").glob("*.txt")] == [spoken()]
    run("evaluate --json figures.json data/one exp/halved vosk")
    rows = json.loads(Path("figures.json").read_text())["models"]
    assert [row["wer"] for row in rows] == [0, 0]


@pytest.mark.skipif(not shutil.which("latgen-faster-mapped"), reason="needs Kaldi on the PATH")
@pytest.mark.usefixtures("_new_family")
def test_a_new_kind_of_model_decodes(run):
    run("decode --nj 1 exp/halved/graph data/one exp/halved/decoded")
    assert wer("exp/halved/decoded") == 0


@pytest.mark.parametrize(
    ("model_dir", "tolerance"),
    [("exp/mono", 1e-5), ("stored/borrowed/gmm", 0.05), ("stored/borrowed", 0.05)],
)
def test_audio_scores_as_its_stored_features_do(model_dir, tolerance):
    """Stored layers of a borrowed network are rounded to 16 bits."""
    model = load(model_dir)
    stored = model.frames(kx.Features("data/one", model_dir)[KEY])
    expected = model.emissions.log_likelihoods(stored) / LM_WEIGHT
    assert (model.rate, model.frame_seconds) == (8000, 0.01)
    assert abs(model.scores(samples().astype(np.float32)) - expected).mean() < tolerance
    assert model.scores(np.zeros(10, np.float32)).shape == (0, model.transitions.num_pdfs)


def test_a_gmm_over_a_chain_networks_bottleneck_finds_that_networks_phones():
    shutil.copytree("exp/nnet3", "stored/chain_improved/nnet3")
    model = load("stored/chain_improved/nrds")
    chain = load("exp/chain/tdnnf")
    audio = samples().astype(np.float32)
    assert model.frame_seconds == chain.frame_seconds
    phones = [
        each.transitions.ids.phone[1:][
            each.scores(audio)[:, each.transitions.ids.pdf[1:]].argmax(axis=1)
        ]
        for each in (model, chain)
    ]
    assert np.mean(phones[0] == phones[1]) > 0.5


def test_a_model_is_built_in_memory():
    transitions, gmm = kx.read_model("exp/mono/final.mdl")
    model = AcousticModel(None, Scorer(gmm), transitions)
    with pytest.raises(kx.KaldiExtError, match="has no front end"):
        model.scores(samples())
    loaded = load("exp/mono")
    built = replace(model, front_end=loaded.front_end)
    np.testing.assert_array_equal(built.scores(samples()), loaded.scores(samples()))


def test_open_recogniser_takes_a_gmm_with_its_parts_named():
    shutil.move("exp/mono/graph", "graph")
    shutil.move("conf/mfcc.conf", "my.conf")
    with kx.open_recogniser("exp/mono", graph_dir="graph", feature_config="my.conf") as recogniser:
        assert [word.text for word in recogniser.recognise(samples(), 8000)] == spoken()


@pytest.mark.parametrize(
    ("file", "content", "options", "message"),
    [
        ("exp/mono/trans.1", "", "", "is a SAT model"),
        ("conf/plp.conf", "", "", "with --feature-config; found"),
        ("plp.conf", "", "--feature-config plp.conf", "PLP features cannot be computed"),
        ("pitch.conf", "", "--pitch-config pitch.conf", "only for chain networks"),
        ("conf/mfcc.conf", "--sample-frequency=8000", "", "does not fit its features' options"),
        ("exp/mono/online_cmvn", "", "", "need online CMVN"),
        ("empty", "", "--graph-dir conf", "HCLG.fst is missing"),
    ],
)
def test_what_cannot_be_computed_is_refused(file, content, options, message, fails):
    Path(file).write_text(content)
    assert message in fails(f"transcribe {options} exp/mono data/one out")
