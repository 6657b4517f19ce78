"""Several transcripts of one recording, and the files of a meeting in Zoom."""

import json
import re
import shlex

import pytest
from speech_forms import listed, write, write_textgrid, write_wav

from kaldi_ext.errors import KaldiExtError

DRAFT = "we call it beer"
RIGHT = "We call it bear."
MEETING = "GMT20240301-140000_Recording"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "rec").mkdir()
    monkeypatch.chdir(tmp_path / "rec")


def transcript(name, text):
    if name.endswith(".TextGrid"):
        write_textgrid(name, {"text": [(0, 1, text)]})
    elif name.endswith(".json"):
        segments = [{"start": 0, "end": 1, "text": text}]
        write(name, json.dumps({"segments": segments, "audio": "talk.wav"}))
    else:
        write(name, f"00:00.000 --> 00:01.000\n{text}" if name.endswith((".srt", ".vtt")) else text)


def texts(path=".", **settings):
    return [entry.text for entry in listed(path, **settings)[0]]


@pytest.mark.parametrize(
    ("draft", "corrected"),
    [
        ("talk.txt", "talk.TextGrid"),
        ("talk.TextGrid", "talk.txt"),
        ("talk.txt", "talk.lab"),
        ("talk.srt", "talk.en.srt"),
        ("talk.wav.txt", "talk.vtt"),
        ("talk.txt", "corrected/talk.srt"),
        ("talk.srt", "corrected/talk.srt"),
        ("talk.json", "talk corrected.json"),
    ],
)
def test_transcripts_that_differ_stop_the_reading_and_either_answer_works(draft, corrected):
    write_wav("talk.wav")
    transcript(draft, DRAFT)
    transcript(corrected, RIGHT)
    with pytest.raises(KaldiExtError, match=r"differ \('be.r' against 'be.r'\)") as error:
        listed(".")
    answers = re.findall(r"--transcripts ('[^']+'|\S+)", str(error.value))
    found = [texts(transcripts=shlex.split(answer)[0]) for answer in answers]
    assert sorted(found) == [[RIGHT], [DRAFT]]
    if "/" not in corrected:
        assert texts(corrected) == [RIGHT]
        with pytest.raises(KaldiExtError, match="differ"):
            listed("talk.wav")
    transcript(draft, "we call\nit bear")
    assert len(texts()) == 1


def test_the_answer_says_whether_drafts_serve_where_nothing_was_corrected(caplog):
    for name in "a", "b":
        write_wav(f"{name}.wav")
        transcript(f"{name}.txt", DRAFT)
    transcript("a.srt", RIGHT)
    assert listed(".", transcripts="srt")[1] == {"b.wav": "no transcript"}
    assert texts(transcripts="SRT, txt") == [RIGHT, DRAFT]
    assert "no effect" not in caplog.text
    assert texts("b.wav", transcripts=".srt") == [DRAFT]
    assert "--transcripts has no effect on b.wav" in caplog.text


def test_a_draft_does_not_stand_in_for_corrections_that_cannot_be_read():
    write_wav("talk.wav")
    transcript("talk.txt", DRAFT)
    write("talk.eaf", "<ANNOTATION_DOCUMENT>")
    assert listed(".") == ([], {"talk.wav": "unreadable transcript"})


@pytest.mark.parametrize("beside", ["a", "abc"])
def test_a_table_is_a_transcript_too(beside):
    write("all.csv", "path,text\n" + "".join(f"{write_wav(f'{x}.wav')},{RIGHT}\n" for x in "abc"))
    for name in beside:
        transcript(f"{name}.txt", DRAFT)
    with pytest.raises(KaldiExtError, match=r"all\.csv and a\.txt differ"):
        listed(".")
    assert texts("all.csv") == [RIGHT] * 3
    assert texts(transcripts=".txt") == [DRAFT] * len(beside)
    for name in beside:
        transcript(f"{name}.txt", RIGHT)
    assert texts() == [RIGHT] * 3


@pytest.mark.parametrize(
    ("recordings", "name"),
    [
        ([f"{MEETING}_640x360.mp4"], f"{MEETING}.transcript.vtt"),
        ([f"{MEETING}.m4a", f"{MEETING}_gvo_1280x720.mp4"], f"{MEETING}.cc.vtt"),
        ([f"{MEETING}_as_1600x900 (1).mp4"], f"{MEETING}.transcript.vtt"),
        (["audio_only.m4a", "zoom_0.mp4"], f"{MEETING}.transcript.vtt"),
        (["audio1234567890.m4a", "video1234567890.mp4"], "closed_caption.vtt"),
        (["lecture.mp4"], "lecture.transcript.vtt"),
        ([f"video/{MEETING}_640x360.mp4"], f"text/{MEETING}.transcript.vtt"),
    ],
)
def test_zoom_s_names_are_paired(recordings, name):
    for recording in recordings:
        write_wav(recording)
    transcript(name, f"Tom de Witt: {RIGHT}" if "closed" not in name else RIGHT)
    entries, left_out = listed(".")
    assert [(x.recording, x.text) for x in entries] == [(recordings[0], RIGHT)]
    assert left_out == dict.fromkeys(recordings[1:], "second recording of a transcript")
    if "/" not in name:
        assert texts(name) == texts(recordings[-1]) == [RIGHT]


def test_a_meeting_takes_its_own_transcript_and_not_its_chat_or_live_captions():
    other = MEETING.replace("14", "15")
    for name in f"{MEETING}.m4a", f"{other}_640x360.mp4", "audio_only.m4a":
        write_wav(name)
    transcript(f"{MEETING}.transcript.vtt", RIGHT)
    transcript(f"{MEETING}.cc.vtt", DRAFT)
    write(f"{MEETING}.txt", "00:01:23\tMara:\tcan you hear me?\n")
    entries, left_out = listed(".")
    assert [x.text for x in entries] == [RIGHT]
    assert left_out == {
        f"{MEETING}.cc.vtt": "second transcript of a recording",
        f"{MEETING}.txt": "being a meeting's chat",
        **dict.fromkeys([f"{other}_640x360.mp4", "audio_only.m4a"], "no transcript"),
    }
    assert texts(transcripts=".cc.vtt") == [DRAFT]
