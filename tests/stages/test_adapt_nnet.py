"""The whole command, on a voice that the tiny models have not heard."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import zipfile
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest
import soundfile
import voices
from adapting import QUICK, left_out, vosk_error_rate
from chain_models import NEW_VOICE

import kaldi_ext as kx
from kaldi_ext.cli.main import main
from kaldi_ext.formats.nnet3_model import read_nnet_file
from kaldi_ext.methods.adaptation.training import LfmmiTrainer
from kaldi_ext.training.chain import schedule

pytestmark = pytest.mark.usefixtures("chain_recipe")


@pytest.fixture
def speech():
    return voices.write_folder(Path("speech"), 24, seed=20, formant_scale=NEW_VOICE)


@pytest.fixture
def few():
    """Enough for one step of training."""
    return voices.write_folder(Path("speech"), 4, seed=20, formant_scale=1.1)


def contents(folder):
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def parameters(path):
    components = read_nnet_file(path).nnet.components
    return {
        name: component.fields.get("LinearParams", component.fields.get("Params"))
        for name, component in components.items()
        if {"LinearParams", "Params"} & component.fields.keys()
    }


@pytest.mark.parametrize(
    ("layout", "model"),
    [("vosk", "am/final.mdl"), pytest.param("old_vosk", "final.mdl", marks=pytest.mark.slow)],
)
def test_stock_vosk_makes_far_fewer_errors(layout, model, speech, run):
    original = contents(layout)
    printed = run("adapt-nnet --epochs 12", layout, speech, "new").out
    assert vosk_error_rate("new") < vosk_error_rate(layout) / 3
    assert "The adapted model is better (p" in printed
    assert "flatters" in printed
    page = Path("new.report/report.html").read_text()
    assert "% before" in page
    assert "2. adapted" in page
    summary = json.loads(Path("new/adaptation/summary.json").read_text())
    assert summary["is_adapted"]
    assert summary["verdict"]["grounds"] == "significantly fewer errors"
    assert f"{summary['wer_before']:.2f}% before, {summary['wer_after']:.2f}% after" in printed

    assert contents(layout) == original
    written = {name: data for name, data in contents("new").items() if "adaptation" not in name}
    assert {name: len(data) for name, data in written.items()} == {
        name: len(data) for name, data in original.items()
    }
    assert [name for name in original if written[name] != original[name]] == [model]
    assert not list(Path().glob(".new*"))


@pytest.mark.parametrize("name", [pytest.param("tdnnf", marks=pytest.mark.slow), "cnn"])
def test_a_kaldi_directory_finds_its_parts_in_the_recipe(name, speech):
    voices.write_data_dir(Path("dev"), [NEW_VOICE], 20, seed=99)
    options = kx.AdaptNnetOptions(dev_data="dev", layers="all")
    result = kx.adapt_nnet(f"exp/chain/{name}", speech, "exp/chain/new", options)
    assert result.is_adapted
    assert result.wer_after < result.wer_before / 2
    assert result.p_value < 0.05
    rows = kx.evaluate("dev", [f"exp/chain/{name}", "exp/chain/new"])
    assert (rows[0].wer, rows[1].wer, rows[1].p_value) == astuple(result)[2:]
    assert set(os.listdir("exp/chain/new")) == {*os.listdir(f"exp/chain/{name}"), "adaptation"}


def test_a_lang_serves_where_there_is_no_graph(speech, run, fails):
    run(QUICK, "exp/chain/tdnnf", speech, "from_graph")
    shutil.move("exp/chain/tree/graph", "graph")
    assert "or its lang with --lang" in fails("adapt-nnet exp/chain/tdnnf speech new")
    command = "adapt-nnet --lang data/lang --layers all exp/chain/tdnnf speech"
    assert "the verdict needs one decoding graph" in fails(command, "new")
    assert "is better" in run(command, "--epochs=6", "--graph-dir=graph", "judged").out
    run(command, "--epochs=1", "--verdict=false", "from_lang")
    expected = parameters("from_graph/final.mdl")
    original = parameters("exp/chain/tdnnf/final.mdl")
    for name, matrix in parameters("from_lang/final.mdl").items():
        change = np.linalg.norm(expected[name] - original[name])
        assert np.linalg.norm(matrix - expected[name]) <= change / 4

    with open("data/lang/phones/align_lexicon.int", "a") as lexicon:
        lexicon.write("3 3 999\n")
    assert "in the model's phones" in fails(command, "--verdict=false", "new")


def test_stock_kaldi_decodes_the_result_as_the_verdict_says(speech, kaldi):
    voices.write_data_dir(Path("dev"), [NEW_VOICE], 20, seed=99)
    options = kx.AdaptNnetOptions(dev_data="dev", layers="all")
    result = kx.adapt_nnet("exp/chain/tdnnf", speech, "new", options)
    extractor = "vosk/ivector"
    graph = "exp/chain/tree/graph"
    kaldi(f"""
        compute-mfcc-feats --config=conf/mfcc_hires.conf scp:dev/wav.scp ark:feats
        ivector-extract-online2 --max-count=100 --cmvn-config={extractor}/online_cmvn.conf \\
          --splice-config={extractor}/splice.conf --lda-matrix={extractor}/final.mat \\
          --global-cmvn-stats={extractor}/global_cmvn.stats --diag-ubm={extractor}/final.dubm \\
          --ivector-extractor={extractor}/final.ie \\
          "ark:awk '{{print \\$1, \\$1}}' dev/text |" ark:feats ark:ivectors""")
    rates = []
    for model in "exp/chain/tdnnf", "new":
        printed = kaldi(f"""
            nnet3-latgen-faster --frame-subsampling-factor=3 --acoustic-scale=1 \\
              --online-ivectors=ark:ivectors --online-ivector-period=10 \\
              {model}/final.mdl {graph}/HCLG.fst ark:feats ark:/dev/null ark,t:- |
              int2sym.pl -f 2- {graph}/words.txt | compute-wer ark:dev/text ark:-""")
        rates.append(float(re.search(rb"%WER (\S+)", printed)[1]))
    assert rates == pytest.approx([result.wer_before, result.wer_after], abs=5)


def test_a_rejected_adaptation_says_so_and_keeps_the_original(few, run, fails):
    voices.write_folder(Path("dev"), 4, seed=30, formant_scale=0.96)
    Path("vosk/README").write_text("Accuracy: 9.85")
    command = "adapt-nnet --layers all --epochs 1 --dev-data dev --export new.zip vosk speech"
    printed = run(command, "new")
    assert "is not better" in printed.out
    assert "wrote" not in printed.out
    assert "the adaptation was rejected" in printed.err
    assert contents("vosk").items() <= contents("new").items()
    assert not Path("new.zip").exists()

    assert "was rejected" in fails(command, "--fail-if-rejected=true", "again")
    summary = Path("again/adaptation/summary.json").read_text()
    assert json.loads(summary)["is_adapted"] is False
    assert summary == Path("new/adaptation/summary.json").read_text()


@pytest.mark.parametrize(("strength", "is_kept"), [(1.0, True), (0.01, False)])
def test_where_the_words_are_too_few_the_objective_on_them_decides(strength, is_kept, speech):
    voices.write_folder(Path("dev"), 1, seed=31, formant_scale=NEW_VOICE)
    options = kx.AdaptNnetOptions(dev_data="dev", layers="all", epochs=4, strength=strength)
    result = kx.adapt_nnet("vosk", speech, "new", options)
    assert result.p_value > 0.05
    assert result.wer_after <= result.wer_before
    assert result.is_adapted == is_kept
    verdict = json.loads(Path("new/adaptation/summary.json").read_text())["verdict"]
    assert verdict["objective_gain"] > 0


def copy_quietly(recording, target):
    """Under another name, in another format, at half the level and after more silence."""
    samples, rate = soundfile.read(recording)
    target.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(target, np.pad(samples / 2, 300), rate)
    shutil.copy(recording.with_suffix(".txt"), target.with_suffix(".txt"))


def test_copies_are_named_and_change_nothing(few, run):
    command = "adapt-nnet --layers output --epochs 1 vosk speech"
    run(command, "clean")
    for recording in list(few.glob("*.wav")):
        copy_quietly(recording, few / f"again{recording.stem}.flac")
    assert "left out 4 for a copy of another recording: again000.flac" in run(command, "new").err
    assert left_out("new")[3] == ["again003.flac", "a copy of another recording", "003.wav"]
    clean, new = (
        json.loads(Path(name, "adaptation/summary.json").read_text()) for name in ("clean", "new")
    )
    assert new | {"left_out": {}} == clean


def test_dev_data_is_scored_without_what_was_trained_on(few, run):
    command = "adapt-nnet --layers output --epochs 1 --dev-data dev vosk speech"
    copy_quietly(few / "002.wav", Path("dev/old.flac"))
    printed = run(command, "all_copies").out
    assert "All of --dev-data is in the training speech" in printed
    assert "Held out: 0," not in printed

    voices.write_folder(Path("dev"), 1, seed=30)
    printed = run(command, "new")
    assert f"on {len(Path('dev/000.txt').read_text().split())} held-out words" in printed.out
    assert "was also trained on" in printed.out
    assert "was also trained on: old.flac" in printed.err
    assert [(name, original) for name, _, original in left_out("new")] == [("old.flac", "002.wav")]


def test_the_export_has_no_transcripts_and_a_true_readme(few, run, fails):
    Path("vosk/README").write_text("Copyright 2020 Someone\nAccuracy: 9.85 (test)\n")
    run(QUICK, "--export=clean", "vosk", few, "new")
    assert contents("clean").keys() == contents("vosk").keys()
    assert contents("clean").items() <= contents("new").items()
    readme = Path("clean/README").read_text()
    assert readme.startswith("Copyright 2020 Someone\n\nThis model was adapted")
    assert "9.85" not in readme

    run(QUICK, "--export=out/mine.zip", "new", few, "twice")
    with zipfile.ZipFile("out/mine.zip") as zipped:
        assert set(zipped.namelist()) == {f"mine/{name}" for name in contents("vosk")}
        assert zipped.read("mine/am/final.mdl") == Path("twice/am/final.mdl").read_bytes()
    assert "exists already" in fails(QUICK, "--export=out/mine.zip", "vosk", few, "third")
    assert "must lie apart" in fails(QUICK, "--export=third/clean", "vosk", few, "third")
    assert "needs a verdict" in fails(QUICK, "--fail-if-rejected=true", "vosk", few, "third")


def test_only_soft_tying_moves_the_pdfs_that_the_speech_says_little_about(few, run):
    original = parameters("vosk/am/final.mdl")["output.affine"]
    moved = {}
    for is_tied in "true", "false":
        line = f"{QUICK} --layers output --prevent-forgetting false --soft-tying {is_tied}"
        run(line, "vosk", few, is_tied)
        change = parameters(f"{is_tied}/am/final.mdl")["output.affine"] - original
        moved[is_tied] = np.quantile(np.linalg.norm(change, axis=1), 0.1)  # the stillest rows
    assert moved["true"] > 5 * moved["false"]


@pytest.mark.parametrize(
    ("options", "is_held_out"),
    [
        ("--layers output", True),
        ("--verdict false", True),
        ("--layers output --verdict false", False),
        ("--layers output --dev-data dev", False),
    ],
)
def test_speech_is_held_out_only_for_a_verdict_or_a_choice(options, is_held_out, few, run):
    voices.write_folder(Path("dev"), 1, seed=30)
    printed = run(f"adapt-nnet --epochs 1 {options} vosk speech new").out
    assert ("Held out: 0," not in printed) == is_held_out


def test_a_zip_gives_the_same_model_as_its_folder(few, run):
    shutil.make_archive("model", "zip", ".", "vosk")
    run(QUICK, "model.zip", few, "from_zip")
    run(QUICK, "vosk", few, "from_folder")
    assert contents("from_zip").keys() == contents("from_folder").keys()
    assert contents("from_zip/am") == contents("from_folder/am") != contents("vosk/am")


def test_strength_scales_the_change_and_layers_bound_it(few, run):
    run(QUICK, "--layers=upper", "vosk", few, "full")
    run(QUICK, "--layers=upper", "--strength=0.25", "vosk", few, "quarter")
    original, full, quarter = (parameters(f"{n}/am/final.mdl") for n in ("vosk", "full", "quarter"))
    changed = {name for name in original if (full[name] != original[name]).any()}
    assert {"output.affine", "prefinal-l"} <= changed
    assert changed.isdisjoint({"idct", "tdnn1.affine", "tdnnf2.linear"})
    for name, old in original.items():
        np.testing.assert_allclose(quarter[name] - old, (full[name] - old) / 4, atol=1e-6)


def test_what_cannot_be_used_is_left_out_and_listed(run):
    speech = voices.write_folder(Path("speech"), 16, seed=20)
    (speech / "000.txt").write_text("Ami zebra, 42 zebra")
    (speech / "001.txt").write_text("vino vela ulna")
    (speech / "002.txt").write_text("...")
    soundfile.write(speech / "003.wav", np.linspace(-0.5, 0.5, 10), voices.RATE)
    odd_name = '=1+1\t"a"\n<b>.wav'
    (speech / "004.wav").rename(speech / odd_name)
    (speech / "004.txt").unlink()
    warnings = run(QUICK, "vosk", speech, "new").err
    assert "left out 1 for speech that does not match its text: 001.wav" in warnings
    assert "left out 1 for audio too short for its text: 003.wav" in warnings
    assert "the model lacks 2 words: zebra, 42" in warnings
    assert Path("new.report/unknown_words.txt").read_text() == "zebra 2\n42 1\n"
    names = [f"00{n}.wav" for n in range(4)]
    assert sorted(name for name, _, _ in left_out("new")) == [f"'{odd_name}", *names]


def test_one_long_recording_is_enough(run):
    words, sounds = zip(*voices.sentences(30, 20, NEW_VOICE), strict=True)
    Path("speech").mkdir()
    soundfile.write("speech/talk.flac", np.concatenate(sounds), voices.RATE)
    Path("speech/talk.txt").write_text(".\n".join(" ".join(sentence) for sentence in words))
    run("adapt-nnet --layers all --epochs 12 vosk speech new")
    assert vosk_error_rate("new") < vosk_error_rate("vosk") / 2


def test_a_long_recordings_slower_copy_is_trained_on_but_for_its_held_out_part(run):
    words, sounds = zip(*voices.sentences(16, 20, 1.1), strict=True)
    text = " ".join(word for sentence in words for word in sentence)
    Path("both").mkdir()
    for key, share in ("talk", 1), ("slow", 0.9):
        soundfile.write(f"{key}.wav", np.concatenate(sounds), round(share * voices.RATE))
        for name, value in ("wav.scp", f"{key}.wav"), ("text", text), ("utt2uniq", "talk"):
            with open(f"both/{name}", "a") as table:
                print(key, value, file=table)
    run("adapt-nnet --layers output --epochs 1 vosk both new")
    copies = [row for row in left_out("new") if row[1] == "an augmented copy of held-out speech"]
    assert {(copy[:4], original[:4]) for copy, _, original in copies} == {("slow", "talk")}


KILLED_RUN = """
import os, sys
from kaldi_ext.cli.main import main
from kaldi_ext.methods.adaptation.training import LfmmiTrainer
step = LfmmiTrainer.step
LfmmiTrainer.step = lambda x, run: os.kill(os.getpid(), 9) if x.steps_done == 55 else step(x, run)
main(sys.argv[1:])
"""


@pytest.mark.slow
def test_a_killed_run_resumes(speech, run):
    command = f"{QUICK} --epochs 20 vosk speech"
    one_thread = os.environ | {"OMP_NUM_THREADS": "1"}
    killed = subprocess.run(
        [sys.executable, "-c", KILLED_RUN, *command.split(), "new"], env=one_thread
    )
    assert killed.returncode == -signal.SIGKILL
    assert not Path("new").exists()
    assert "resuming after step 50" in run(command, "new").out
    run(command, "uninterrupted")
    assert contents("new/am") == contents("uninterrupted/am")


@pytest.mark.parametrize("is_edited", [False, True])
def test_an_interrupted_run_resumes_unless_its_inputs_changed(is_edited, few, run, monkeypatch):
    step = LfmmiTrainer.step

    def step_or_stop(trainer, run_shards):
        if trainer.steps_done == 3:
            raise KeyboardInterrupt
        step(trainer, run_shards)

    command = f"{QUICK} --epochs 8 vosk speech"
    monkeypatch.setattr(schedule, "_CHECKPOINT_STEPS", 2)
    with monkeypatch.context() as patch:
        patch.setattr(LfmmiTrainer, "step", step_or_stop)
        assert main([*command.split(), "new"]) == 130
    assert not Path("new").exists()
    if is_edited:
        (few / "000.txt").unlink()
    printed = run(command, "new").out
    assert ("resuming after step 2" in printed) != is_edited
    assert ("done before" in printed) != is_edited
    run(command, "uninterrupted")
    assert contents("new/am") == contents("uninterrupted/am")


def test_wrong_arguments_get_one_message(speech, experiment, fails):
    assert "is a GMM" in fails("adapt-nnet", experiment / "exp/tri1", speech, "new")
    assert "exists already" in fails("adapt-nnet vosk speech old_vosk")
    assert "is in the model" in fails("adapt-nnet vosk speech vosk/new")
    assert "or its zip" in fails("adapt-nnet speech/000.txt speech new")
    assert "a folder of recordings" in fails("adapt-nnet vosk conf new")
    shutil.copytree("exp/chain/tree/graph", "exp/chain/tree/graph_big")
    assert "--graph-dir; found" in fails("adapt-nnet exp/chain/tdnnf speech new")
    Path("exp/chain/tdnnf/cmvn_opts").write_text("--norm-vars=false")
    line = fails("adapt-nnet --graph-dir exp/chain/tree/graph exp/chain/tdnnf speech new")
    assert "CMVN by speaker" in line
    for text in speech.glob("*.txt"):
        text.write_text("zebra")
    assert "the model lacks 1 words: zebra" in fails("adapt-nnet vosk speech new")
    assert not list(Path().glob("*new*"))


def test_without_the_extra_the_message_names_it():
    code = "import sys; sys.modules['torch'] = None; from kaldi_ext.cli.main import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", code, "adapt-nnet", "a", "b", "c"], capture_output=True, text=True
    )
    assert re.fullmatch(r"ERROR: adapt-nnet needs .*'kaldi-ext\[nnet\]'\n", done.stderr)


def test_self_adaptation_needs_no_text_and_helps_stock_vosk(run, fails):
    voice = 1.15  # near enough for most words to be recognised
    speech = voices.write_folder(Path("speech"), 40, seed=20, formant_scale=voice)
    command = "adapt-nnet --self-adapt true --layers all --epochs 8 vosk speech"
    with_text = run(command, "with_text")
    assert "are not read" in with_text.err
    assert "There is no verdict" in with_text.out
    for path in speech.glob("*.txt"):
        path.unlink()
    assert "--self-adapt true needs no text" in fails("adapt-nnet vosk speech new")

    voices.write_folder(Path("dev"), 40, seed=99, formant_scale=voice)
    options = kx.AdaptNnetOptions(self_adapt=True, layers="all", epochs=8, dev_data="dev")
    result = kx.adapt_nnet("vosk", speech, "new", options)
    assert result.wer_after < 0.8 * result.wer_before
    assert Path("new/am/final.mdl").read_bytes() == Path("with_text/am/final.mdl").read_bytes()


def test_self_adaptation_takes_a_data_directory_and_counts_the_silent(run):
    data = voices.write_data_dir(Path("untranscribed"), [1.1], 6)
    (data / "text").unlink()
    soundfile.write(data / "s00-000.wav", np.linspace(-0.5, 0.5, 100), voices.RATE)
    printed = run(QUICK, "--self-adapt=true", "exp/chain/tdnnf", data, "new")
    assert "left out 1 for no recognised word: s00-000" in printed.err
    assert "Training speech: 5 utterances" in printed.out
