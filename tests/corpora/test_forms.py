"""Each form is known without a flag, and gives the same utterances."""

import gzip
import subprocess
import sys
import unicodedata
from pathlib import Path

import pytest
import speech_forms
from numpy.testing import assert_array_equal
from speech_forms import RATE, SAID, levels_of, listed, write, write_wav

from kaldi_ext.corpora.loading import load, seconds_of
from kaldi_ext.corpora.readers import text_files
from kaldi_ext.corpora.speech import SpeechSource
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.runner.values import read_value, write_value


@pytest.fixture(autouse=True)
def corpus_folder(tmp_path, monkeypatch):
    (tmp_path / "corpus").mkdir()
    monkeypatch.chdir(tmp_path / "corpus")


@pytest.mark.parametrize("writer", speech_forms.WRITERS)
def test_one_corpus_gives_the_same_utterances_in_each_form(writer):
    source = SpeechSource(Path(writer()))
    recordings = {item.text: item for item in source.read(Path("../scratch"))}
    assert len(recordings) == len({item.name for item in recordings.values()}) == len(SAID)
    for said in SAID:
        assert recordings[said.text].speaker == said.speaker
        assert_array_equal(recordings[said.text].clip.samples(RATE), levels_of(said))

    write_value(Path("../job"), source.entries())
    (last,) = (entry for entry in read_value(Path("../job")) if entry.text == SAID[-1].text)
    assert_array_equal(load(last.audio, Path("../last.raw")).samples(RATE), levels_of(SAID[-1]))
    assert seconds_of(last.audio) == SAID[-1].end - SAID[-1].start
    assert Path(last.audio.location) in source.files()


def test_listing_needs_no_heavy_library():
    heavy = "{'lhotse', 'numba', 'scipy', 'soundfile', 'torch'}"
    program = (
        "import sys, pathlib; from kaldi_ext.corpora.speech import SpeechSource;"
        f"print(len(SpeechSource(pathlib.Path('{speech_forms.nemo()}')).entries()),"
        f" {heavy} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program]).split() == [b"4", b"set()"]


def test_text_may_be_needed_optional_or_ignored():
    write_wav("a.wav")
    with pytest.raises(KaldiExtError, match=r"each with a \.txt or \.lab beside it"):
        listed(".")
    with pytest.raises(KaldiExtError, match=r"put a\.txt"):
        listed("a.wav")
    speech_forms.srt()
    assert listed(".")[1] == {"a.wav": "no transcript"}
    assert [x.text for x in listed(".", needs_text=False)[0]] == [None, *(x.text for x in SAID)]
    assert [(x.name, x.text) for x in listed(".", reads_text=False)[0]] == [
        ("a.wav", None),
        ("talk.wav", None),
    ]
    assert [x.name for x in listed("a.wav", reads_text=False)[0]] == ["a.wav"]
    assert [x.text for x in listed("talk.wav")[0]] == [x.text for x in SAID]


@pytest.mark.parametrize(
    ("recording", "transcript"),
    [
        ("Case.WAV", "case.txt"),
        (unicodedata.normalize("NFD", "Çé한.wav"), "çé한.TXT"),
        ("a.wav", "a.txt.txt"),
        ("a.wav", "A.wav.txt"),
        ("a.wav.wav", "a .lab.txt"),
        ("take 1.2.wav", "Take 1.2.txt"),
        ("wav/anna/1.wav", "txt/anna/1.txt"),
    ],
)
def test_names_are_paired_as_people_see_them(recording, transcript):
    write_wav(recording)
    write(transcript, "mine")
    write_wav("wav/bob/1.wav")
    write("txt/bob/1.txt", "another's")
    entries, left_out = listed(".")
    assert {x.name: x.text for x in entries} == {recording: "mine", "wav/bob/1.wav": "another's"}
    assert not left_out


def test_no_recording_gets_a_transcript_that_may_be_another_s():
    for name in "a", "A", "anna/1", "bob/2", "film", "anna/3":
        write_wav(f"{name}.wav")
    write_wav("a.mkv")
    for name in "a.txt", "A.txt", "a.lab", "anna/2.txt", "bob/1.txt", "film.en.srt", "film.de.srt":
        write(name, name.replace("lab", "txt"))
    write("anna/3.txt", r"{\rtf1 hello}")
    entries, left_out = listed(".")
    assert {x.name: x.text for x in entries} == {"A.wav": "A.txt", "a.mkv": "a.txt"}
    assert left_out == {
        "a.wav": "second recording of a transcript",
        "a.lab": "second transcript of a recording",
        "film.wav": "several transcripts",
        "anna/3.wav": "unreadable transcript",
        **dict.fromkeys(["anna/1.wav", "bob/2.wav"], "no transcript"),
        **dict.fromkeys(["anna/2.txt", "bob/1.txt"], "no recording"),
    }


WORDS = {"don't", "go", "hello", "привет", "мир", "příliš", "žluťoučký", "안녕", "你好", "für"}


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("“Hello,” don\u2019t go…", "cp1252"),
        ("“Hello,” don\u2019t go…", "mac-roman"),
        ("Привет, мир", "cp1251"),
        ("Привет, мир", "koi8-r"),
        ("příliš žluťoučký", "cp1250"),
        ("příliš žluťoučký", "iso8859-2"),
        ("für", "cp850"),
        ("안녕", "cp949"),
        ("你好。", "gbk"),
        ("a café", "cp1252"),
        ("hello мир", "utf-16-le"),
        ("hello мир", "utf-16-be"),
        ("hello мир", "utf-32"),
    ],
)
def test_the_encoding_is_the_one_that_makes_words_of_the_model(text, encoding):
    write_wav("a.wav")
    write("a.txt", text, encoding)
    assert listed(".", is_word=lambda word: word.lower() in WORDS)[0][0].text == text


def test_without_a_model_only_a_western_encoding_is_guessed_and_that_aloud(caplog):
    write_wav("a.wav")
    Path("a.txt").write_bytes("Grüße\n".encode() + "aus Köln".encode("cp1252"))
    assert listed("a.wav")[0][0].text == "Grüße\naus Köln"
    assert "read as cp1252" in caplog.text
    write("a.txt", "hello\n" + "Привет, мир", "cp1251")
    with pytest.raises(KaldiExtError, match=r"a\.txt:2: not UTF-8.*save it as UTF-8"):
        listed("a.wav")


def test_files_past_the_limit_of_size_are_refused_packed_or_not():
    write_wav("a.wav")
    with open("a.srt", "wb") as stream:
        stream.truncate(text_files.MAX_TRANSCRIPT_BYTES + 1)
    with pytest.raises(KaldiExtError, match="larger than 64 MB"):
        listed("a.srt")
    Path("a.srt").write_bytes(gzip.compress(bytes(1 << 20)) * 9999)
    with pytest.raises(KaldiExtError, match="larger than 64 MB"):
        listed("a.srt")


def test_a_transcript_that_begins_with_its_recording_s_name_is_no_table():
    write_wav("yes.wav")
    assert [x.text for x in listed(write("yes.txt", "yes it is"))[0]] == ["yes it is"]
