"""The folder of an encoder model as an ordinary model: moved, offline, and without its donor."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from encoder_folders import SAID, SLACK, SPELLED, copy_with_pieces, write_talk
from factories import file_contents
from praatio import textgrid
from speech_forms import write_textgrid

import kaldi_ext as kx
from kaldi_ext.corpora.writers.forms import OUTPUT_FORMS
from kaldi_ext.training.chain.output import deliver_model


@pytest.fixture(autouse=True)
def times(encoder_model, built_once, tmp_path, monkeypatch):
    """The true times of the words in speech/talk.wav, which lies beside `model`."""
    copy_with_pieces(encoder_model, built_once, tmp_path / "model")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    return write_talk(Path("speech/talk.wav"))


def heard(model="model", path="speech/talk.wav", **options):
    with kx.open_recogniser(model, **options) as recogniser:
        return recogniser.recognise(*soundfile.read(path))


def texts(words):
    return [word.text for word in words]


def vocabulary(folder):
    return set(Path(folder, "words.txt").read_text().split()[::2])


def own_files(folder):
    files = (path.relative_to(folder) for path in Path(folder).rglob("*") if path.is_file())
    return {path.as_posix() for path in files if path.parts[0] != "adaptation"}


@pytest.mark.parametrize("form", OUTPUT_FORMS)
def test_transcribe_writes_every_format_with_whole_words(form):
    (path,) = kx.transcribe("model", "speech", "out", kx.TranscribeOptions(format=form)).values()
    text = path.read_text()
    assert all(word in text for word in SAID)
    assert "@@" not in text


def test_a_long_recording_has_true_times():
    said = ["malo", "unir", "rami", "nove"] * 22
    true_times = write_talk(Path("long/talk.wav"), said)
    assert true_times[-1, 1] > 80  # so that it is cut into pieces, and each into windows
    kx.transcribe("model", "long", "out", kx.TranscribeOptions(format="json"))
    segments = json.loads(Path("out/talk.json").read_text())["segments"]
    words = [word for segment in segments for word in segment["words"]]
    assert [word["word"] for word in words] == said
    assert np.abs([[x["start"], x["end"]] for x in words] - true_times).max() < SLACK


def test_words_that_the_model_lacks_get_lower_confidences():
    write_talk(Path("other/talk.wav"), ["lave", "mure", "ovla", "rena", "imo"])
    right, wrong = (
        [x.confidence for x in heard(path=f"{y}/talk.wav")] for y in ("speech", "other")
    )
    assert min(right) > 0.9
    assert min(wrong) < 0.9


def test_align_times_any_word_and_its_phones(times):
    Path("speech/talk.txt").write_text(" ".join(SAID))
    kx.transcribe("model", "speech", "out", kx.TranscribeOptions(align=True, format="textgrid"))
    tiers = textgrid.openTextgrid("out/talk.TextGrid", False).tiers
    words, phones = (tier.entries for tier in tiers[-2:])
    assert [word.label for word in words] == SAID
    assert np.abs([word[:2] for word in words] - times).max() < SLACK
    assert [phone.label for phone in phones] == list("".join(SAID))


def test_phrases_may_have_any_word_and_are_all_that_is_heard(caplog):
    Path("phrases").write_text(f"Malo {SPELLED}!\nunir\nrame\nnove\nzebra\n")
    assert texts(heard(phrases="phrases")) == [x.replace("rami", "rame") for x in SAID]
    assert "zebra (phrases:5)" in caplog.text
    kx.transcribe("model", "speech", "out", kx.TranscribeOptions(phrases="phrases"))
    assert "rame" in Path("out/talk.txt").read_text()


def test_a_word_that_its_history_foretells_is_sure():
    """The graph puts out such a word before it begins."""
    Path("phrases").write_text(" ".join(SAID))
    assert min(word.confidence for word in heard(phrases="phrases")) > 0.9


def test_fill_drafts_the_empty_annotations(times):
    start, end = times[1, 0] - 0.2, times[1, 1] + 0.2
    write_textgrid(
        Path("speech/talk.TextGrid"), {"anna": [(0.1, start, "malo"), (start, end, "?")]}
    )
    path = Path("speech/talk.TextGrid")
    path.write_text(path.read_text().replace('"?"', '""'))
    (copy,) = kx.transcribe("model", "speech", "out", kx.TranscribeOptions(fill=True)).values()
    assert SPELLED in copy.read_text()


def test_an_export_is_a_model_without_paths_or_audio(encoder_model, run):
    for name in "copy", "copy.zip":
        deliver_model(encoder_model / "model", name)
    for name, content in file_contents("copy").items():
        assert str(encoder_model.parent).encode() not in content, name
    assert own_files("copy") == own_files("model")
    modes = {x.stat().st_mode for x in (encoder_model / "model").rglob("*") if x.is_file()}
    assert len(modes) == 1  # whoever may read one file may read all
    Path("speech/talk.txt").write_text(" ".join(SAID))
    assert [result.wer for result in kx.evaluate("speech", ["copy", "copy.zip"])] == [0, 0]
    facts = run("info copy.zip speech").out.splitlines()
    assert {"family: encoder", "donor: whisper", "frame shift: 40 ms", "vocabulary: 16"} < {*facts}


NEEDED = [
    *("kaldi_ext.json", "final.mdl", "tree", "top.safetensors", "output.mat", "orthography.json"),
    *("borrowed/borrowed.json", "borrowed/config.json", "borrowed/model.safetensors"),
    *("graph/HCLG.fst", "graph/words.txt", "graph/phones.txt"),
]


@pytest.mark.parametrize("is_missing", [True, False])
@pytest.mark.parametrize("name", NEEDED)
def test_a_missing_or_damaged_file_is_named_before_the_work(name, is_missing, fails):
    path = Path("model", name)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    if is_missing:
        path.unlink()
    for line in "transcribe --cmd env model speech out", "adapt-lm --static true model new":
        assert ("model/borrowed" if "borrowed" in name else path.name) in fails(line)


def test_without_the_extra_nnet_only_the_network_is_refused(monkeypatch, fails, run):
    monkeypatch.setitem(sys.modules, "torch", None)
    assert "pip install 'kaldi-ext[nnet]'" in fails("transcribe --cmd env model speech out")
    assert "word pieces: yes" in run("info model").out


def test_commands_for_other_models_say_so(fails):
    Path("speech/talk.txt").write_text(" ".join(SAID))
    assert "model is an encoder model" in fails("train-nnet model speech new")
    assert "has its own tree" in fails("recover-tree model new")


def test_the_options_of_other_front_ends_get_a_warning(run):
    printed = run("info --graph-dir model/graph --feature-config mfcc.conf model").err
    assert printed.count("has no effect") == printed.count("--feature-config has no effect") == 1


def test_adapt_lm_keeps_the_network_and_the_pieces_and_takes_no_stray_file():
    own = own_files("model")
    for name in "talk.wav", "graph/notes.doc", "lang/phones/talk.wav":
        Path("model", name).write_text("private")
    Path("words").write_text("mure\n")
    Path("text").write_text("Lave unir.\n")
    Path("remove").write_text("elo\n")
    write_talk(Path("more/talk.wav"), ["rume", "malo"])
    Path("more/talk.txt").write_text("rume malo")
    options = kx.AdaptLmOptions(words="words", text="text", remove="remove", speech="more")
    assert kx.adapt_lm("model", "new", options).pronunciations.keys() == {"mure", "lave", "rume"}
    assert own_files("new") == own
    for name in own - {"README"}:
        if not name.startswith(("graph/", "lang/")):
            assert Path("new", name).read_bytes() == Path("model", name).read_bytes()
    assert vocabulary("model/graph") - vocabulary("new/graph") == {"elo"}
    assert (
        Path("new/lang/words.txt").read_text().startswith(Path("new/graph/words.txt").read_text())
    )
    said = ["mure", SPELLED, "lave", "unir", "rume"]
    write_talk(Path("speech/talk.wav"), said)
    assert texts(heard("new")) == said


def test_only_text_leaves_only_the_words_of_the_text(caplog):
    Path("text").write_text(" ".join(SAID))
    kx.adapt_lm("model", "new", kx.AdaptLmOptions(text="text", only_text=True))
    assert vocabulary("new/graph") == {"<eps>", *SAID}
    assert "lacks the original's word pieces" in caplog.text
    assert texts(heard("new")) == SAID
