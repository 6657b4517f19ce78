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
from factories import running_jobs_here, write_archive, write_launcher
from halved_family import HalvedFamily, write_halved_model
from scipy.signal import resample_poly

import kaldi_ext as kx
from kaldi_ext.acoustic import registry
from kaldi_ext.acoustic.model import LM_WEIGHT, AcousticModel, Scorer
from kaldi_ext.directories.kaldi.best_weights import best_weights
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.formats.gmm import write_model
from kaldi_ext.formats.text import read_map, read_word_lists
from kaldi_ext.options.kaldi import FrontEndOptions
from kaldi_ext.recognition.adapting import AdaptingRecogniser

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


def transcripts(folder):
    return {path.stem: path.read_text().split() for path in Path(folder).glob("*.txt")}


def references():
    return read_word_lists("data/test/text")


@pytest.fixture
def _sat():
    """`exp/sat`: the monophones, for features that fMLLR has turned upside down and halved."""
    shutil.copytree("exp/mono", "exp/sat", ignore=shutil.ignore_patterns("decode*"))
    shutil.copy("exp/sat/final.mdl", "exp/sat/final.alimdl")
    transitions, gmm = kx.read_model("exp/mono/final.mdl")
    moved = kx.Gmm.from_moments(gmm.offsets, gmm.weights, -gmm.means / 2, gmm.variances / 4)
    write_model("exp/sat/final.mdl", transitions, moved)
    speakers = read_map("data/train/utt2spk").values()
    fmllr = -np.eye(gmm.dim, gmm.dim + 1, dtype=np.float32) / 2
    for job in 1, 2:
        write_archive(f"exp/sat/trans.{job}", kx.MATRIX, dict.fromkeys(speakers, fmllr))


@pytest.mark.usefixtures("_sat")
def test_a_sat_model_gets_a_transform_for_each_speaker_and_a_short_clip_needs_none(run):
    run("transcribe exp/sat data/test out")
    assert transcripts("out") == references()
    write_launcher()
    run("transcribe --nj 2 exp/sat data/test in_jobs --cmd", "./launch --mem 4G")
    assert transcripts("in_jobs") == references()
    with kx.open_recogniser("exp/sat") as recogniser:
        doubled = resample_poly(samples() / 2**15, 2, 1)
        assert [word.text for word in recogniser.recognise(doubled, 16000)] == spoken()


@pytest.mark.usefixtures("_sat")
def test_a_tied_model_on_fmllr_features_works_away_from_its_recipe(run, fails, tmp_path):
    stage = "train-soft-tying --family discrete --num-labels 32 --num-leaves 1"
    run(f"{stage} data/train data/lang exp/sat exp/tied")
    model = shutil.move("exp/tied", tmp_path / "a/b/c/d/tied")
    shutil.move("exp/sat/graph", model / "graph")
    shutil.rmtree("exp")
    shutil.rmtree("conf")
    assert kx.evaluate("data/test", model)[0].wer < 5
    shutil.rmtree(model / "first_pass")
    assert "copy final.mdl, final.alimdl and tree" in fails("evaluate data/test", model)


@pytest.mark.parametrize(
    "command", ["transcribe exp/mono data/test out", "evaluate data/test exp/mono"]
)
def test_cmvn_is_by_speaker_or_else_by_recording(command, run, monkeypatch):
    found = []
    adapt = AdaptingRecogniser.adapt
    monkeypatch.setattr(
        AdaptingRecogniser, "adapt", lambda *a: found.append(adapt(*a)) or found[-1]
    )
    run(command)
    expected = dict(kx.read_table("scp:data/test/cmvn.scp", kx.MATRIX)).values()
    sums = [adaptation.cmvn_stats[0] for adaptation in found]
    np.testing.assert_allclose(sorted(map(list, sums)), sorted(list(x[0]) for x in expected), 1e-4)
    found.clear()
    Path("data/test/utt2spk").unlink()
    run(command.replace(" out", " again"))
    assert len(found) == len(references())


def test_the_weights_are_the_best_on_dev_unless_they_are_given():
    assert best_weights(Path("exp/chain")) == ((12, 0), None)
    for name, errors in {
        "decode_a/wer_9_0.0": 0,
        "decode_dev.si/wer_8_0.0": 0,
        "decode_dev/wer_7_0.0": 3,
        "decode_dev/wer_15_900.0": 2,
        "decode_dev/wer_17_900.0": 2,
    }.items():
        Path("exp/mono", name).parent.mkdir(exist_ok=True)
        Path("exp/mono", name).write_text(f"%WER 1.00 [ {errors} / 9, 0 ins, 0 del, 0 sub ]")
    assert best_weights(Path("exp/mono")) == ((15, 900), Path("exp/mono/decode_dev"))

    def heard(**weights):
        with kx.open_recogniser("exp/mono", **weights) as recogniser:
            return [word.text for word in recogniser.recognise(samples(), 8000)]

    assert heard() == []
    assert heard(word_ins_penalty=0.5) == spoken()
    assert heard(word_ins_penalty=0, lm_weight=1e4) != spoken()


def test_a_combination_stands_for_the_model_that_improve_kept(run):
    shutil.copytree("exp/mono", "exp/mono/combination", ignore=shutil.ignore_patterns("*_*"))
    record = {"format_version": 1, "family": "combination"}
    Path("exp/mono/combination/kaldi_ext.json").write_text(json.dumps(record))
    assert "exp/mono is used" in run("transcribe exp/mono/combination data/one out").err
    assert transcripts("out") == {KEY: spoken()}


def test_a_model_without_a_graph_gets_the_command_that_makes_one(fails):
    shutil.rmtree("exp/mono/graph")
    message = fails("evaluate data/one exp/mono")
    assert "`utils/mkgraph.sh data/lang_test exp/mono exp/mono/graph`" in message


@pytest.mark.parametrize(
    ("file", "content", "options", "message"),
    [
        ("exp/mono/conf/pitch.conf", "", "", "pitch.conf: pitch is computed only for chain"),
        ("conf/plp.conf", "", "", "with --feature-config; found"),
        ("pitch.conf", "", "--pitch-config pitch.conf", "only for chain networks"),
        ("conf/mfcc.conf", "--sample-frequency=8000", "", "does not fit its features' options"),
        ("exp/mono/online_cmvn", "", "", "need online CMVN"),
        ("empty", "", "--graph-dir conf", "HCLG.fst is missing"),
    ],
)
def test_what_cannot_be_computed_is_refused(file, content, options, message, fails):
    Path(file).parent.mkdir(exist_ok=True)
    Path(file).write_text(content)
    assert message in fails(f"transcribe {options} exp/mono data/one out")
