"""`adapt-nnet --teacher`: with a tiny Vosk model as the teacher."""

import csv
import os
import shutil
from itertools import chain
from pathlib import Path

import numpy as np
import pytest
import soundfile
import voices
from adapting import QUICK, left_out, rows_of, summary_of, vosk_error_rate
from chain_models import NEW_VOICE
from factories import write_launcher

import kaldi_ext as kx
from kaldi_ext.recognition.labels import Label
from kaldi_ext.recognition.recogniser import Recogniser

LABELS = "new.report/labels.tsv"


@pytest.fixture(autouse=True)
def teacher(chain_recipe):
    """It makes no errors on the usual voice."""
    shutil.copytree("vosk", "teacher")


def untranscribed(folder, count, seed, voice=1.0):
    """Returns the words of each recording."""
    Path(folder).mkdir(exist_ok=True)
    texts = {}
    for number, (words, samples) in enumerate(voices.sentences(count, seed, voice)):
        texts[f"u{number}.wav"] = words
        soundfile.write(f"{folder}/u{number}.wav", samples, voices.RATE)
    return texts


def saying(monkeypatch, text_of):
    """The teacher's words become `text_of` them. Jobs are forked, so they see this too."""
    label = Recogniser.labels

    def changed(labels):
        for start, end, words, _ in labels:
            words = text_of(words)
            yield Label(start, end, words, [0.9] * len(words))

    monkeypatch.setattr(Recogniser, "labels", lambda *x: [[*changed(y)] for y in label(*x)])


def test_stock_vosk_gains_and_the_verdict_is_only_agreement(run):
    voices.write_folder(Path("other"), 24, seed=5, formant_scale=NEW_VOICE)
    run(QUICK, "--epochs=10", "vosk", "other", "expert")
    untranscribed("speech", 26, seed=20, voice=NEW_VOICE)
    Path("vosk/README").write_text("A model")
    options = kx.AdaptNnetOptions(teacher="expert", layers="all", epochs=8, fail_if_rejected=True)
    result = kx.adapt_nnet("vosk", "speech", "new", options)
    assert vosk_error_rate("new") < vosk_error_rate("vosk") / 2
    assert (result.is_adapted, result.wer_before, result.wer_after) == (True, None, None)
    verdict = summary_of("new")["verdict"]
    assert verdict["reference"] == "labels by expert"
    assert verdict["adapted"]["disagreement"] < verdict["original"]["disagreement"]
    summary = Path("new.report/summary.txt").read_text()
    assert "agreement with the teacher, which errs too, and is not an error rate" in summary
    assert "Word errors" not in summary
    assert "error rate: not measured" in Path("new/README").read_text()


def test_a_long_recording_is_labelled_in_short_stretches_with_their_times(run):
    texts, sounds = zip(*voices.sentences(56, seed=21), strict=True)  # so many that it is cut
    pause = np.random.default_rng(0).normal(0, 0.002, 6000)
    sounds = [np.concatenate([pause, samples, pause]) for samples in sounds]
    soundfile.write("long.wav", np.concatenate(sounds), voices.RATE)
    run(QUICK, "--layers=output", "--teacher=teacher", "--nj=2", "vosk", "long.wav", "new")
    rows = sorted(rows_of(LABELS)[1:], key=lambda row: float(row[1]))
    assert [word for row in rows for word in row[4].split()] == list(chain(*texts))
    assert max(float(row[2]) - float(row[1]) for row in rows) < 20
    assert not left_out("new")
    assert kx.evaluate(LABELS, ["teacher"])[0].wer < 2


@pytest.mark.parametrize("leak", [0, 0.1])
def test_each_side_of_a_call_is_labelled_in_its_own_channel(run, leak):
    texts, sounds = zip(*voices.sentences(4, seed=22), strict=True)
    sides = np.random.default_rng(1).normal(0, 0.001, (20 * voices.RATE, 2))
    for number, samples in enumerate(sounds):
        sides[5 * number * voices.RATE :, number % 2][: len(samples)] = samples
    soundfile.write("call.wav", sides + leak * sides[:, ::-1], voices.RATE)
    run(QUICK, "--layers=output", "--teacher=teacher", "vosk", "call.wav", "new")
    said = [(f"call channel {n % 2 + 1}", " ".join(words)) for n, words in enumerate(texts)]
    assert sorted((row[3], row[4]) for row in rows_of(LABELS)[1:]) == sorted(said)
    assert kx.evaluate(LABELS, ["teacher"])[0].wer == 0


def test_the_labels_can_be_corrected_and_given_back(run):
    texts = untranscribed("speech", 6, seed=20)
    run(QUICK, "--teacher=teacher", "vosk", "speech", "first")
    header, *rows = rows_of("first.report/labels.tsv")
    assert header[4:] == ["text", "confidence", "model_labelled_by", "model_text"]
    assert {row[6] for row in rows} == {"teacher"}
    assert {Path(row[0]).name: row[4].split() for row in rows} == texts
    confidences = [float(row[5]) for row in rows]
    assert confidences == sorted(confidences)

    rows[0][7] += " ami"  # as if that error had been corrected
    rows[1][4] = ""
    rows[2][6] = ""
    with open("corrected.csv", "w", newline="", encoding="utf-8-sig") as table:
        csv.writer(table, delimiter=";").writerows([header, *rows])
    printed = run(QUICK, "vosk", "corrected.csv", "second")
    seconds = sum(float(row[2]) - float(row[1]) for row in rows[3:])
    assert "5 utterances" in printed.out
    assert f"of which {seconds / 60:.1f} are model-labelled" in printed.out
    assert "left out 1 for empty transcript" in printed.err
    assert "4 transcripts are model-labelled" in run("evaluate corrected.csv vosk").err

    run(QUICK, "--teacher=teacher", "--more-data=corrected.csv", "vosk", "speech", "third")
    assert summary_of("third")["training"]["utterances"] == 5
    assert not Path("third.report/labels.tsv").exists()


def test_no_recording_is_labelled_twice_wherever_it_lies(run):
    untranscribed("speech", 3, seed=20)
    write_launcher()
    line = f"{QUICK} --teacher teacher --nj 2 vosk"
    assert "minutes with teacher" in run(line, "--cmd=./launch --mem 4G", "speech", "first").out
    Path("speech").rename("moved")
    assert "minutes with teacher" not in run(line, "moved", "second").out
    assert [row[4] for row in rows_of("first.report/labels.tsv")] == [
        row[4] for row in rows_of("second.report/labels.tsv")
    ]


def test_sources_may_mix_and_true_transcripts_give_the_verdict(run):
    voices.write_folder(Path("one"), 16, seed=20)
    untranscribed("one", 2, seed=21)
    voices.write_folder(Path("two"), 14, seed=22)
    untranscribed("three", 3, seed=23)
    line = "adapt-nnet --layers output --epochs 1 --more-data two --more-data three"
    printed = run(line, "--teacher=teacher", "vosk", "one", "new").out
    assert "Word errors on" in printed
    assert "5 labels by teacher" in printed
    summary = summary_of("new")
    assert summary["training"]["utterances"] + summary["held_out"]["utterances"] == 35


def test_only_audio_that_is_no_plain_file_is_copied_beside_its_labels(run):
    untranscribed("speech", 4, seed=20)
    first, second, mono = (soundfile.read(f"speech/u{n}.wav")[0] for n in (1, 0, 3))
    stereo = np.column_stack([first, np.resize(second, len(first))])
    soundfile.write("speech/stereo.wav", stereo, voices.RATE)
    soundfile.write("mono.flac", mono, voices.RATE)
    shutil.move("speech/u2.wav", "mono.wav")
    Path("piped").mkdir()
    lines = "a cat speech/u0.wav |\nb speech/stereo.wav\nc mono.wav\nd mono.flac\n"
    Path("piped/wav.scp").write_text(lines)
    run(QUICK, "--teacher=exp/chain/tdnnf", "vosk", "piped", "new")
    assert len(list(Path("new.report/labelled_audio").iterdir())) == 2
    shutil.rmtree("speech")
    assert kx.evaluate(LABELS, ["teacher"])[0].wer == 0


def test_an_unknown_word_costs_only_itself_and_an_invented_text_is_dropped(run, monkeypatch):
    texts = untranscribed("speech", 8, seed=20)
    longest = max(texts, key=lambda name: len(texts[name]))
    other = next(name for name in texts if name != longest)
    changes = {
        tuple(texts[longest]): [*texts[longest][:2], "Zebra,", *texts[longest][3:]],
        tuple(texts[other]): ["ami"] * 5,
    }
    saying(monkeypatch, lambda words: changes.get(tuple(words), words))
    run(QUICK, "--teacher=teacher", "teacher", "speech", "new")
    assert {name: reason for name, reason, _ in left_out("new")} == {
        longest: "words that the model lacks",
        other: "speech that does not match its text",
    }
    assert summary_of("new")["training"]["utterances"] == 8  # two are from the longest


def test_only_words_that_the_teacher_hears_repeatedly_are_added(run, monkeypatch):
    untranscribed("speech", 5, seed=20)
    random = np.random.default_rng(0)
    for number, word in enumerate(["vela", "vela", "vela", "emir"]):
        samples = voices.speak(["malo", "oli", word], random)
        soundfile.write(f"speech/new{number}.wav", samples, voices.RATE)
    respelled = {("malo", "oli", "vela"): "vella", ("malo", "oli", "emir"): "emirr"}
    saying(monkeypatch, lambda x: [*x[:-1], respelled.get(tuple(x), x[-1])])
    run(QUICK, "--teacher=teacher", "--add-words=true", "vosk", "speech", "new")
    words = Path("new/graph/words.txt").read_text().split()
    assert "vella" in words
    assert "emirr" not in words


def test_a_teacher_of_another_language_is_refused_after_a_sample(fails, monkeypatch, cache):
    untranscribed("speech", 60, seed=20)
    saying(monkeypatch, lambda words: [word[::-1] + "x" for word in words])
    assert "does not fit the model, which lacks" in fails(
        QUICK, "--teacher=teacher", "vosk", "speech", "new"
    )
    assert len(list(cache.rglob("*.json"))) == 30
    assert not os.path.exists("new")


def test_wrong_uses_get_one_message(run, fails):
    untranscribed("speech", 2, seed=20)
    assert "--teacher labels speech" in fails("adapt-nnet vosk speech new")
    assert "--teacher: nowhere is missing" in fails("adapt-nnet --teacher nowhere vosk speech new")
    assert "give one of them" in fails("adapt-nnet --teacher t --self-adapt true vosk speech new")
    voices.write_folder(Path("transcribed"), 3, seed=20)
    printed = run(QUICK, "--teacher=nowhere", "vosk", "transcribed", "new")
    assert "--teacher has no effect" in printed.err
    printed = run(QUICK, "--cmd=no-such.pl", "vosk", "transcribed", "again")
    assert "--cmd has no effect without --teacher" in printed.err
