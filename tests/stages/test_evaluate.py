"""Scoring the tiny models, on a voice that they often mishear."""

import base64
import io
import json
import re
import shutil
import subprocess
import sys
from html import unescape
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile
import voices

import kaldi_ext as kx
from kaldi_ext.scoring.wer import sentence_errors

pytestmark = pytest.mark.usefixtures("chain_recipe")

KNOWN_VOICE = 1.0
HARD_VOICE = 1.25


@pytest.fixture
def data():
    return voices.write_data_dir(Path("speech"), [KNOWN_VOICE, HARD_VOICE], 6, seed=50)


def record_of(run, *arguments):
    return json.loads(run("evaluate --json -", *arguments).out)


def sounds_in(page):
    """The seconds of each sound that the page holds."""
    lengths = []
    for encoded in re.findall(r'<audio controls src="data:audio/mpeg;base64,([^"]+)"', page):
        with av.open(io.BytesIO(base64.b64decode(encoded))) as sound:
            lengths.append(sum(f.samples / f.sample_rate for f in sound.decode(audio=0)))
    return lengths


def test_a_model_has_the_same_figures_in_every_run_form_and_company(data, run):
    shutil.make_archive("model", "zip", ".", "vosk")
    first, second = kx.evaluate(data, ["vosk", "model.zip"], kx.EvaluateOptions(json="out.json"))
    assert 0 < first.interval[0] < first.wer < first.interval[1]
    assert (second.errors, second.cer, second.interval) == (first.errors, first.cer, first.interval)
    assert (first.verdict, second.verdict, second.p_value) == ("baseline", "not significant", 1)
    assert kx.evaluate(data, "vosk") == [first]

    record = json.loads(Path("out.json").read_text())
    texts = dict(line.split(maxsplit=1) for line in (data / "text").read_text().splitlines())
    counts = [
        sentence_errors(texts[item["name"]].split(), item["heard"][0].split()).errors
        for item in record["utterances"]
    ]
    assert record["models"][0]["errors"] == sum(counts) == first.errors
    row = run("evaluate", data, "vosk").out.splitlines()[1].split()
    assert (row[:2], row[-2:]) == (["vosk", f"{first.wer:.2f}"], [f"{first.cer:.2f}", "baseline"])


def test_the_counts_are_those_of_compute_wer(data, run, kaldi):
    record = record_of(run, data, "exp/chain/tdnnf")
    lines = [f"{item['name']} {item['heard'][0]}\n" for item in record["utterances"]]
    Path("heard").write_text("".join(lines))
    ours = "%WER {wer:.2f} [ {errors} / {words}, {insertions} ins, {deletions} del, {substitutions}"
    said = kaldi(f"compute-wer --mode=strict ark:{data}/text ark:heard").decode()
    assert said.startswith(ours.format(**record["models"][0]))
    assert record["models"][0]["errors"] > 0


def test_the_report_plays_what_is_wrong_and_keeps_text_as_text(run):
    voices.write_folder(Path("speech/good"), 3, 1, KNOWN_VOICE)
    voices.write_folder(Path("speech/<b>hard"), 3, 2, 1.3)
    Path("speech/<b>hard/000.txt").write_text("zebra [cough] (laughs) zebra")
    Path("speech/good/broken.wav").write_text("no audio")
    Path("speech/good/broken.txt").write_text("ami")
    printed = run("evaluate --report new/report.html --json out.json speech vosk")
    assert "left out 1 for unreadable audio: good/broken.wav" in printed.err
    assert "Left out, and not in these figures: 1." in printed.out

    record = json.loads(Path("out.json").read_text())
    assert [item["name"] for item in record["left_out"]] == ["good/broken.wav"]
    assert record["models"][0]["unknown_words"] == {"zebra": 2}
    wrong = {item["name"]: item for item in record["utterances"] if item["errors"][0]}
    assert wrong["<b>hard/000.wav"]["spoken"] == ["zebra zebra"]
    assert 0 < len(wrong) < len(record["utterances"])

    page = Path("new/report.html").read_text()
    shown = [unescape(name) for name in re.findall(r"<h3>(\S+)", page)]
    assert sorted(shown) == sorted(wrong)
    assert sounds_in(page) == pytest.approx([wrong[name]["seconds"] for name in shown], abs=0.15)
    assert "<td>zebra</td><td>2 of 2</td>" in page
    assert "Errors by speaker" in page
    assert "<b>hard" not in page


def test_a_long_recording_is_scored_in_passages_with_the_same_errors(run):
    words, sounds = zip(*voices.sentences(24, 5, 1.12), strict=True)
    spoken = [word for sentence in words for word in sentence]
    Path("speech").mkdir()
    soundfile.write("speech/talk.wav", np.concatenate(sounds), voices.RATE)
    Path("speech/talk.txt").write_text(" ".join([*spoken[:40], "zebra", *spoken[42:]]))
    record = record_of(run, "speech", "vosk", "old_vosk")
    passages = record["utterances"]
    assert len(passages) > 3
    for index, model in enumerate(record["models"]):
        text, heard = (
            " ".join(item[side][index] for item in passages).split() for side in ("spoken", "heard")
        )
        assert text == Path("speech/talk.txt").read_text().split()
        assert model["errors"] == sentence_errors(text, heard).errors > 0
        assert model["interval"][0] < model["interval"][1]


def test_speech_outside_the_phrases_is_counted_when_taken_for_one(run):
    Path("speech").mkdir()
    random = np.random.default_rng(0)
    said_and_typed = [("ami elo", "Ami, elo!"), ("lune", "lune"), ("lune", "vino"), ("", "")]
    for number, (said, typed) in enumerate(said_and_typed):
        soundfile.write(f"speech/{number}.wav", voices.speak(said.split(), random), voices.RATE)
        Path(f"speech/{number}.txt").write_text(typed)
    Path("phrases.txt").write_text("Ami elo\nlune\n")
    printed = run("evaluate --phrases phrases.txt speech vosk").out
    assert "2 of 2 utterances in the list right; 1 of 2 outside it taken for a phrase" in printed


def test_bad_arguments_get_one_line_before_any_decoding(data, fails):
    Path("phrases.txt").write_text("ami\n")
    assert "static graph" in fails("evaluate --phrases phrases.txt speech vosk old_vosk")
    assert "nothing is missing" in fails("evaluate speech vosk nothing")
    assert "is a folder" in fails("evaluate --report exp speech vosk")
    assert "is an input" in fails("evaluate --json speech/text speech vosk")
    assert "is an input" in fails("evaluate --json speech/text --report speech/text speech vosk")
    assert "the speech comes first" in fails("evaluate vosk speech")
    (data / "text").write_text("s00-000 [noise]\n")
    assert "has no transcribed speech" in fails("evaluate speech vosk")
    (data / "text").unlink()
    assert "--self-adapt" not in fails("evaluate speech vosk")


def test_evaluate_and_info_need_no_pytorch(data):
    code = (
        "import sys; sys.modules.update(torch=None, lhotse=None, soundfile=None);"
        "from kaldi_ext.cli.main import main;"
        "sys.exit(main('evaluate --report r.html speech vosk'.split())"
        " or main('info vosk speech'.split()))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
