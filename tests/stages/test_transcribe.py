import json
import os
import re
import shutil
import subprocess
import sys
import threading
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import soundfile
import voices
from chain_models import unpack_recipe

import kaldi_ext as kx
from kaldi_ext.corpora.speech import SpeechSource
from kaldi_ext.corpora.writers.forms import OutputForm
from kaldi_ext.recognition.vosk import VoskRecogniser
from kaldi_ext.steps.transcribe.ledger import LEDGER
from kaldi_ext.steps.transcribe.tasks import transcript_names
from kaldi_ext.steps.transcribe.transcriber import Transcriber

SAID = {"a.wav": "rami vino emir", "anna/b c.flac": "lune vela", "anna/d.wav": "nove oli ami"}
LAUNCHER = """#!/usr/bin/env bash
for job in $(seq "${1#*:}"); do
  command="${*:3}"
  bash -c "${command//JOB/$job}" >"${2//JOB/$job}" 2>&1 || exit 1
done
"""


def speak(text):
    return voices.speak(text.split(), np.random.default_rng(0), pause_share=0)


def build(root):
    unpack_recipe(root)
    phones = (root / "data/lang/phones.txt").read_text().split()[2::2]
    places = {"_B": "begin", "_I": "internal", "_E": "end", "_S": "singleton"}
    lines = [f"{n} {places.get(name[-2:], 'nonword')}\n" for n, name in enumerate(phones, 1)]
    (root / "vosk/graph/phones").mkdir()
    for folder in "old_vosk", "vosk/graph/phones":
        (root / folder / "word_boundary.int").write_text("".join(lines))
    (root / "speech/anna").mkdir(parents=True)
    for name, text in SAID.items():
        soundfile.write(root / "speech" / name, speak(text), voices.RATE)
    parts = [speak(text) for text in SAID.values()]
    soundfile.write(root / "talk.wav", np.concatenate(parts), voices.RATE)
    soundfile.write(root / "long.wav", np.concatenate(parts * 20), voices.RATE)


@pytest.fixture(autouse=True)
def here(built_once, tmp_path, monkeypatch):
    root = built_once("transcribe", build)
    monkeypatch.chdir(tmp_path)
    shutil.copytree(root / "speech", "speech")
    for name in "vosk", "old_vosk", "exp", "conf", "talk.wav", "long.wav":
        Path(name).symlink_to(root / name)


def files(folder):
    paths = [x for x in sorted(Path(folder).rglob("*")) if x.is_file() and x.name != LEDGER]
    return {path.relative_to(folder).as_posix(): path.read_text("utf-8") for path in paths}


def words_in(path):
    segments = json.loads(Path(path).read_bytes())["segments"]
    return [word for segment in segments for word in segment["words"]]


def edges_of_talk():
    return np.cumsum([0, *(len(speak(text)) for text in SAID.values())]) / voices.RATE


@pytest.mark.parametrize("model", ["model.zip", "exp/chain/tdnnf"])
def test_a_folder_gives_a_folder(model):
    shutil.make_archive("model", "zip", "vosk")
    transcripts = kx.transcribe(model, "speech", "out |é")
    assert transcripts == {name: Path("out |é", name).with_suffix(".txt") for name in SAID}
    assert list(files("out |é").values()) == [f"{text}\n" for text in SAID.values()]


def test_no_file_is_ever_replaced(run, monkeypatch):
    """Neither one that was there, nor one that is saved while its recording is heard."""
    Path("speech/a.txt").write_text("corrected")
    hear = VoskRecogniser.words

    def hear_while_someone_types(*arguments):
        Path("speech/anna/d.txt").write_text("typed")
        return hear(*arguments)

    monkeypatch.setattr(VoskRecogniser, "words", hear_while_someone_types)
    printed = run("transcribe vosk speech speech")
    texts = [path.read_text() for path in sorted(Path("speech").rglob("*.txt"))]
    assert texts == ["corrected", "lune vela\n", "typed"]
    assert "exist already" in printed.err
    assert "wrote 1 of 3" in printed.out
    assert "wrote 0 of 3" in run("transcribe vosk speech speech").out


def replace_recording(path, text):
    """Its size and date stay, and so does its first part."""
    status = Path(path).stat()
    samples = np.zeros(10 * voices.RATE)
    samples[-len(speak(text)) :] = speak(text)
    soundfile.write(path, samples, voices.RATE)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def test_a_replaced_recording_is_heard_anew_unless_its_transcript_was_corrected(run):
    replace_recording("speech/a.wav", "rami vino")
    run("transcribe vosk speech out")
    Path("out/anna/d.txt").write_text("corrected")
    for name in "a.wav", "anna/d.wav":
        replace_recording(f"speech/{name}", "nove oli")
    shutil.copytree("speech", "moved", copy_function=shutil.copy)  # new dates replace nothing
    warnings = run("transcribe vosk moved out").err
    assert files("out") == {
        "a.txt": "nove oli\n",
        "a.txt.~1~": "rami vino\n",
        "anna/b c.txt": "lune vela\n",
        "anna/d.txt": "corrected",
    }
    assert "a.wav has changed" in warnings
    assert re.search("1 transcripts were corrected, .* replaced, .* out/anna/d.txt", warnings)
    assert "wrote 0 of 3" in run("transcribe vosk moved out").out


def test_a_stale_transcript_that_is_corrected_during_the_run_stays(run, monkeypatch):
    run("transcribe vosk speech/a.wav out")
    replace_recording("speech/a.wav", "nove oli")
    monkeypatch.setattr(
        VoskRecogniser, "words", lambda *_: Path("out/a.txt").write_text("x") and [[]]
    )
    run("transcribe vosk speech/a.wav out")
    assert files("out") == {"a.txt": "x"}


def test_a_changed_text_is_aligned_anew(run):
    for typed in "rami vino emir", "Rami, vino emir.":
        Path("speech/a.txt").write_text(typed)
        run("transcribe --align true vosk speech/a.wav out")
        assert files("out")["a.txt"] == f"{typed}\n"


def test_transcripts_of_another_model_or_of_unknown_origin_are_named(run):
    run("transcribe vosk speech/a.wav out")
    Path("phrases").write_text("lune vela\n")
    assert "other options" in run("transcribe --phrases phrases vosk speech/a.wav out").err
    assert "another model" in run("transcribe old_vosk speech/a.wav out").err
    Path("out", LEDGER).write_text('{"name": "a.t')
    os.utime("out/a.txt", (0, 0))
    assert "may have been replaced" in run("transcribe vosk speech/a.wav out").err
    assert files("out") == {"a.txt": "rami vino emir\n"}


def test_a_run_does_not_resume_with_the_words_of_a_replaced_recording(run, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    replace_recording("speech/a.wav", "rami vino")
    with monkeypatch.context() as patch:
        patch.setattr(OutputForm, "contents", interrupt)
        with pytest.raises(KeyboardInterrupt):
            kx.transcribe("vosk", "speech/a.wav", "out")
    replace_recording("speech/a.wav", "nove oli")
    run("transcribe vosk speech/a.wav out")
    assert files("out") == {"a.txt": "nove oli\n"}


def test_a_long_recording_is_shared_by_threads_and_resumed(run, monkeypatch):
    hear = VoskRecogniser.words
    together = threading.Barrier(2, timeout=60)

    def fail_on_the_second_half(recogniser, batch):
        together.wait()
        if batch[0].delay:
            raise KeyboardInterrupt
        return hear(recogniser, batch)

    monkeypatch.setattr(VoskRecogniser, "words", fail_on_the_second_half)
    with pytest.raises(KeyboardInterrupt):
        kx.transcribe("old_vosk", "long.wav", "out", kx.TranscribeOptions(format="json", nj=2))
    assert not Path("out/long.json").exists()
    delays = []
    monkeypatch.setattr(
        VoskRecogniser, "words", lambda r, b: delays.append(b[0].delay) or hear(r, b)
    )
    run("transcribe --format json --nj 1 old_vosk long.wav out")
    assert len(delays) == 1
    assert delays[0] > 0
    assert list(files("out")) == ["long.json"]
    words = words_in("out/long.json")
    edges = edges_of_talk()
    for text, edge in zip(SAID.values(), edges[1:], strict=True):
        ends = [word["end"] for word in words if word["word"] == text.split()[-1]]
        ends = [end for end in ends if abs(end % edges[-1] - (edge - 0.25)) < 0.1]
        assert len(ends) == 20  # none is lost, doubled or shifted by the cut


@pytest.mark.parametrize(
    ("arguments", "sizes"),
    [
        ("--nj 1 vosk", [3]),
        ("--nj 3 vosk", [3]),
        ("--batch-seconds {} vosk", [1, 2]),
        ("--batch-seconds 0 vosk", [1, 1, 1]),
        ("old_vosk", [1, 1, 1]),  # a static graph gains nothing
    ],
)
def test_short_clips_share_a_lookahead_graph_in_batches(run, monkeypatch, arguments, sizes):
    hear = VoskRecogniser.words
    batches = []
    monkeypatch.setattr(VoskRecogniser, "words", lambda r, b: batches.append(b) or hear(r, b))
    more_than_a_clip = np.diff(edges_of_talk()).max() + 0.1
    run(f"transcribe {arguments.format(more_than_a_clip)} speech out")
    assert sorted(map(len, batches)) == sizes
    assert [text.strip() for text in files("out").values()] == list(SAID.values())


@pytest.mark.parametrize("model", ["old_vosk", "--batch-seconds 3 vosk"])
def test_jobs_give_what_threads_give(run, model):
    Path("launch").write_text(LAUNCHER)
    Path("launch").chmod(0o755)
    shutil.copy("long.wav", "speech")
    run(f"transcribe --format ctm --nj 3 {model} speech threads")
    run(f"transcribe --format ctm --nj 2 --cmd ./launch {model} speech jobs")
    assert len(files("jobs")) == 4
    assert files("jobs") == files("threads")


def test_segments_keep_their_times_and_speakers_in_a_draft_for_training(run):
    edges = edges_of_talk()
    Path("data").mkdir()
    Path("data/wav.scp").write_text("../../talk talk.wav\n")
    Path("data/segments").write_text(f"x ../../talk {edges[2]} -1\ny ../../talk 0 {edges[1]}\n")
    Path("data/utt2spk").write_text("x bob\ny anna\n")
    run("transcribe --format eaf vosk data drafts/today")
    entries = SpeechSource(Path("drafts/today/talk.eaf")).entries()
    assert [(entry.speaker, entry.text) for entry in entries] == [
        ("anna", "rami vino emir"),
        ("bob", "nove oli ami"),
    ]
    assert Path(entries[1].audio.location).samefile("talk.wav")
    assert entries[1].audio.start == pytest.approx(edges[2] + 0.15, abs=0.07)


@pytest.mark.parametrize("leak", [0, 0.1])
def test_each_side_of_a_call_is_heard_in_its_own_channel(run, leak):
    said = ["rami vino emir", "nove oli ami"]
    sides = np.random.default_rng(1).normal(0, 0.001, (4 * voices.RATE, 2))
    for channel, text in enumerate(said):
        samples = speak(text)
        sides[round(1.3 * channel * voices.RATE) :, channel][: len(samples)] = samples
    soundfile.write("call.wav", sides + leak * sides[:, ::-1], voices.RATE)
    run("transcribe --format ctm vosk call.wav .")
    rows = [line.split() for line in Path("call.ctm").read_text().splitlines()]
    assert [" ".join(row[4] for row in rows if row[1] == name) for name in "12"] == said
    run("transcribe --format textgrid vosk call.wav .")
    entries = SpeechSource(Path("call.TextGrid")).entries()
    assert [(x.speaker, x.audio.channel, x.text) for x in entries] == [
        ("call channel 1", 0, said[0]),
        ("call channel 2", 1, said[1]),
    ]


def test_ordinary_stereo_is_heard_once(run):
    soundfile.write("stereo.wav", np.outer(speak("lune vela"), [1, 0.5]), voices.RATE)
    run("transcribe vosk stereo.wav out")
    assert files("out") == {"stereo.txt": "lune vela\n"}


def test_align_keeps_the_typed_text_and_finds_its_times(run):
    typed = "Rami, vino EMIR! [cough] Lune vela; nove oli ami."
    Path("talk.txt").write_text(typed)
    run("transcribe --align true --format json vosk talk.wav out")
    words = {word["word"]: word for word in words_in("out/talk.json")}
    assert list(words) == typed.split()
    found = [
        (words[a]["start"], words[b]["end"]) for a, b in [("Rami,", "EMIR!"), ("nove", "ami.")]
    ]
    expected = [(start + 0.25, end - 0.25) for start, end in pairwise(edges_of_talk())][::2]
    np.testing.assert_allclose(found, expected, atol=0.07)


TYPED = "« RAMI,\u00a0vino[cough],  e\u0301mir\u202f! » (laughs). Lune(vela) nove oli\u3000ami…"


@pytest.mark.parametrize("form", ["txt", "json", "ctm", "srt", "vtt", "eaf", "textgrid"])
def test_align_changes_no_letter_mark_or_space(form):
    Path("talk.txt").write_text(TYPED, "utf-8")
    options = kx.TranscribeOptions(align=True, format=form)
    written = kx.transcribe("vosk", "talk.wav", "out", options)["talk.wav"].read_text("utf-8")
    if form == "ctm":
        assert [line.split()[4] for line in written.splitlines()] == TYPED.split()
        return
    for part in "« RAMI,\u00a0vino[cough],", "e\u0301mir\u202f! »", "(laughs).", "oli\u3000ami…":
        assert part in written
    assert "Lune(vela)" in written
    assert "[cough],  e" in written or form in ("srt", "vtt")  # where a line may end there


def test_align_keeps_the_lines_and_labels_of_a_dialogue(run):
    typed = "ANNA: Rami\n- vino emir.\nBOB: Lune vela.\nANNA: Nove oli ami.\n"
    Path("talk.txt").write_text(typed)
    run("transcribe --align true vosk talk.wav out")
    assert Path("out/talk.txt").read_text() == typed


def ctm_words(path):
    return [(row[1], row[4]) for row in map(str.split, Path(path).read_text().splitlines())]


@pytest.mark.parametrize(
    ("typed", "speakers"),
    [
        (
            "CHANNEL 1: rami vino emir\nCHANNEL 2: lune vela\nnove oli ami\n",
            ["CHANNEL 1", "CHANNEL 2"],
        ),
        ("Al: rami vino emir\nTom de Witt: lune vela\nAl: nove oli ami\n", ["Al", "Tom de Witt"]),
        ("AL: rami\nvino\nemir\nBOB: lune\nvela\nAL: nove\noli\nami\n", ["AL", "BOB"]),
    ],
)
def test_align_takes_labels_for_speakers_and_not_for_words(run, typed, speakers):
    Path("talk.txt").write_text(typed)
    for form in "ctm", "textgrid", "txt":
        assert (
            "not found" not in run(f"transcribe --align true --format {form} vosk talk.wav out").err
        )
    assert [word for _, word in ctm_words("out/talk.ctm")] == " ".join(SAID.values()).split()
    grid = Path("out/talk.TextGrid").read_text()
    assert re.findall('name = "(.*)"', grid)[::2] == speakers
    assert not re.search('text = ".*:', grid)
    assert Path("out/talk.txt").read_text() == typed


def test_align_keeps_the_labels_of_subtitles_as_they_were_typed(run):
    labels = "Anna:", "Tom de Witt (far off):", "Anna:"
    lines = [f"{label} {text}" for label, text in zip(labels, SAID.values(), strict=True)]
    times = (" --> ".join(f"00:00:{x:06.3f}" for x in pair) for pair in pairwise(edges_of_talk()))
    Path("talk.srt").write_text("".join(f"{a}\n{b}\n\n" for a, b in zip(times, lines, strict=True)))
    for form in "srt", "txt":
        run(f"transcribe --align true --format {form} vosk talk.srt out")
    assert Path("out/talk.srt").read_text().splitlines()[2::4] == lines
    assert Path("out/talk.txt").read_text().splitlines() == lines


def test_align_hears_the_labelled_sides_of_a_call_apart(run):
    said = ["rami vino emir", "nove oli ami"]
    sides = np.random.default_rng(1).normal(0, 0.001, (4 * voices.RATE, 2))
    for channel, text in enumerate(said):
        samples = speak(text)
        sides[round(0.8 * channel * voices.RATE) :, channel][: len(samples)] = samples
    soundfile.write("call.wav", sides, voices.RATE)
    run("transcribe vosk call.wav .")
    assert "not found" not in run("transcribe --align true --format ctm vosk call.wav out").err
    expected = [
        (name, word) for name, text in zip("12", said, strict=True) for word in text.split()
    ]
    assert ctm_words("out/call.ctm") == expected


def test_align_keeps_the_order_of_tiers(run):
    edges = edges_of_talk()
    tiers = [("Zoe", 2), ("Anna", 0), ("Max", 1)]
    texts = list(SAID.values())
    grid = f'"ooTextFile" "TextGrid" 0 {edges[-1]} <exists> 3\n' + "".join(
        f'"IntervalTier" "{name}" 0 {edges[-1]} 1 {edges[n]} {edges[n + 1]} "{texts[n]}"\n'
        for name, n in tiers
    )
    Path("talk.TextGrid").write_text(grid)
    run("transcribe --align true --format textgrid vosk talk.TextGrid out")
    names = re.findall('name = "(.*)"', Path("out/talk.TextGrid").read_text())
    assert names[::2] == ["Zoe", "Anna", "Max"]


def test_align_refuses_a_book_for_a_sentence_before_it_listens(fails, monkeypatch):
    monkeypatch.delattr(Transcriber, "run")
    Path("talk.txt").write_text("rami vino emir " * 20_000)
    assert "too short for its text: talk.wav" in fails("transcribe --align true vosk talk.wav out")


def test_align_mends_subtitles_that_come_too_late(run):
    cues = zip(pairwise(edges_of_talk() + 0.6), SAID.values(), strict=True)
    blocks = [
        f"00:00:{start:06.3f} --> 00:00:{end:06.3f}\n{text}\n\n" for (start, end), text in cues
    ]
    Path("talk.vtt").write_text("WEBVTT\n\n" + "".join(blocks))
    run("transcribe --align true --format json vosk talk.vtt out")
    segments = json.loads(Path("out/talk.json").read_bytes())["segments"]
    assert [segment["text"] for segment in segments] == list(SAID.values())
    starts = [segment["start"] for segment in segments]
    np.testing.assert_allclose(starts, edges_of_talk()[:-1] + 0.25, atol=0.07)


def test_align_names_what_it_cannot_do(run):
    Path("speech/a.txt").write_text("rami xyzzy emir")
    warnings = run("transcribe --align true vosk speech out").err
    assert "left out 2 for no transcript" in warnings
    assert "'xyzzy' in a.wav" in warnings
    assert files("out") == {"a.txt": "rami xyzzy emir\n"}


def test_phrases_reach_the_search(run):
    Path("phrases").write_text("Lune vela!\nplugh\n")
    assert "plugh (phrases:2)" in run("transcribe --phrases phrases vosk speech out").err
    assert files("out")["anna/b c.txt"] == "lune vela\n"
    assert set(files("out")["a.txt"].split()) <= {"lune", "vela"}


def test_phrases_are_read_in_the_given_encoding(run, fails):
    Path("phrases").write_bytes("lune vela\npříliš žluťoučký\n".encode("iso8859-2"))
    command = "transcribe --phrases phrases vosk speech/a.wav out"
    assert "give --encoding" in fails(command)
    assert "žluťoučký (phrases:2)" in run(f"{command} --encoding iso8859-2").err


def test_a_bad_recording_does_not_stop_the_others(run):
    Path("speech/broken.wav").write_bytes(b"RIFF")
    soundfile.write("speech/silent.wav", np.zeros(8000), voices.RATE)
    warnings = run("transcribe --language de vosk speech out").err
    assert "unreadable audio: broken.wav" in warnings
    assert "no words, such as silent.wav" in warnings
    assert "--language has no effect" in warnings
    assert list(files("out")) == ["a.txt", "anna/b c.txt", "anna/d.txt", "silent.txt"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("vosk broken.wav out", "unreadable audio"),
        ("vosk nowhere out", "nowhere is missing"),
        ("vosk speech vosk/out", "is in the model"),
        ("--align true vosk speech out", "has no text to align"),
        ("--align true --phrases x vosk speech out", "leave out --phrases"),
        ("--phrases x vosk speech out", "x is missing"),
        ("--phrases x old_vosk speech out", "static graph"),
    ],
)
def test_refusals_leave_nothing(fails, line, message):
    Path("broken.wav").write_bytes(b"RIFF")
    assert message in fails(f"transcribe {line}")
    assert not Path("out").exists()


def test_names_never_collide_or_lead_out_of_the_folder():
    expected = {
        "talk.wav": "talk.wav.srt",
        "talk.mp3": "talk.mp3.srt",
        "Talk.wav": "Talk.wav-3.srt",
        "talk.wav-2": "talk.wav-2.srt",
        "v1.2": "v1.2.srt",
        "/etc/../x.flac": "etc/x.srt",
        "..": "_.srt",
        "a.wav": "a-2.srt",
        "a.srt/b.wav": "a.srt/b.srt",
    }
    assert transcript_names(list(expected), ".srt") == list(expected.values())


def test_it_needs_neither_pytorch_nor_posix():
    program = """
import os, sys
sys.modules.update(dict.fromkeys(["torch", "lhotse", "soundfile", "kaldifst", "scipy"]))
del os.fork, os.sched_getaffinity
from kaldi_ext.cli.main import main
sys.exit(main("transcribe --format srt vosk speech/a.wav out".split()))
"""
    subprocess.run([sys.executable, "-c", program], check=True, timeout=300)
    assert files("out")["a.srt"].endswith("\nrami vino emir\n\n")
