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

from kaldi_ext.corpora.loading import read_entries, seconds_of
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
    (recording,) = read_entries([last], Path("../last"))
    assert_array_equal(recording.clip.samples(RATE), levels_of(SAID[-1]))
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


GUESSED = [
    ("“Hello,” don\u2019t go…", "cp1252"),
    ("I don\u2019t think that we should go there today", "mac-roman"),
    ("Привет, мир", "cp1251"),
    ("Привет, мир", "koi8-r"),
    ("příliš žluťoučký", "cp1250"),
    ("für", "cp850"),
    ("안녕", "cp949"),
    ("你好。", "gb18030"),
    ("a café", "cp1252"),
    ("hello мир", "utf-16-le"),
    ("hello мир", "utf-16-be"),
    ("hello", "utf-16-le"),
    ("достопримечательности столицы", "utf-16-le"),
]
UNSURE = [("“Hello,” don\u2019t go…", "mac-roman"), ("příliš žluťoučký", "iso8859-2")]


@pytest.mark.parametrize(("text", "encoding"), GUESSED)
def test_a_guessed_encoding_is_named_once_for_many_files(text, encoding, caplog):
    for name in "abc":
        write_wav(f"{name}.wav")
        write(f"{name}.txt", text, encoding)
    assert [entry.text for entry in listed(".")[0]] == [text] * 3
    (message,) = caplog.messages
    assert all(part in message for part in ("3 files", "a.txt", encoding, "--encoding"))


@pytest.mark.parametrize(("text", "encoding"), UNSURE)
def test_an_unsure_guess_stops_a_whole_folder(text, encoding):
    write_wav("a.wav")
    write("a.txt", f"hello\n{text}", encoding)
    with pytest.raises(KaldiExtError, match=rf"a\.txt:2: not UTF-8.*{encoding}.*give --encoding"):
        listed(".")


@pytest.mark.parametrize(("text", "encoding"), GUESSED + UNSURE)
def test_a_given_encoding_is_silent_and_leaves_unicode_files_alone(text, encoding, caplog):
    for number, saved_as in enumerate([encoding, "utf-8", "utf-8-sig", "utf-16", "utf-32"]):
        write_wav(f"{number}.wav")
        write(f"{number}.txt", text, saved_as)
    assert [entry.text for entry in listed(".", encoding=encoding)[0]] == [text] * 5
    assert not caplog.messages


def test_a_legacy_line_that_was_pasted_into_utf8_is_read_apart(caplog):
    write_wav("a.wav")
    Path("a.txt").write_bytes("Grüße\n".encode() + "aus Köln".encode("cp1252"))
    assert listed("a.wav")[0][0].text == "Grüße\naus Köln"
    assert "read as cp1252" in caplog.text
    assert "a.txt:2 ('Köln')" in caplog.text
    with pytest.raises(KaldiExtError, match=r"a\.txt:2: neither UTF-8 nor ascii"):
        listed(".", encoding="ascii")


@pytest.mark.parametrize("name", ["klingon", "base64"])
def test_an_unknown_encoding_is_refused_in_one_line(name, fails):
    assert f"--encoding is '{name}', and must name" in fails("info", "--encoding", name, ".")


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
