"""A call has a speaker in each channel. Ordinary stereo has not."""

from pathlib import Path

import numpy as np
import pytest
import voices
from speech_forms import RATE, bursts, listed, stamp, write, write_textgrid, write_wav

from kaldi_ext.corpora.audio.calls import measure_levels

TURNS = {"Tom": [(0.7, 2.1, "b"), (4.2, 4.9, "d")], "Mara": [(0, 1.4, "a"), (2.8, 5.6, "c")]}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def record(left, right):
    """The gains of Mara and of Tom in each channel."""
    voices = []
    for seed, speaker in enumerate(["Mara", "Tom"]):
        voice = np.zeros(6 * RATE)
        for start, end, _ in TURNS[speaker]:
            sound = bursts(end - start, seed + round(10 * start))
            voice[round(start * RATE) :][: len(sound)] = sound
        voices.append(voice)
    noise = np.random.default_rng(99).normal(0, 5, (6 * RATE, 2))
    return write_wav("call.wav", np.array(voices).T @ np.array([left, right]).T + noise)


def channels(path=".", **settings):
    return {entry.text: entry.audio.channel for entry in listed(path, **settings)[0]}


@pytest.mark.parametrize(
    ("left", "right", "is_call"),
    [
        ((1, 0), (0, 1), True),
        ((1, 0), (0, 0.05), True),
        ((1, 0.05), (0.05, 1), True),
        ((1, 0.03), (0.1, 0.3), True),
        ((1, 1), (1, 1), False),
        ((1, 0.4), (0.4, 1), False),
        ((1, 1), (0.05, 0.05), False),
        ((1, 1), (0, 0), False),
        ((1, 1), (-1, -1), False),
    ],
)
def test_tiers_get_their_channels_only_in_a_call(left, right, is_call):
    assert measure_levels(record(left, right)).is_call() == is_call
    write_textgrid("call.TextGrid", TURNS)
    expected = {"a": 0, "b": 1, "c": 0, "d": 1} if is_call else dict.fromkeys("abcd")
    assert channels(tier="Mara,Tom") == expected


def test_sides_that_speak_at_once_are_told_from_one_voice_in_a_room():
    random = np.random.default_rng(0)
    said = "rami vino emir lune", "nove oli ami vela"
    first, second = (voices.speak(text.split(), random, pause_share=0) for text in said)
    echoes = random.normal(0, 0.05, (2, 800)) * np.exp(-np.arange(800) / 200)
    in_room = [first + np.convolve(first, echo)[: len(first)] for echo in echoes]
    for sides, is_call in ((first, second), True), (in_room, False):
        samples = np.array([side[: min(map(len, sides))] for side in sides]).T
        assert measure_levels(write_wav("a.wav", 20000 * samples, voices.RATE)).is_call() == is_call


def test_subtitles_get_channels_if_they_name_their_speakers():
    record((0, 1), (1, 0))
    cues = sorted((*turn, speaker) for speaker, turns in TURNS.items() for turn in turns)
    write("call.srt", "".join(f"{stamp(a)} --> {stamp(b)}\n{x}\n\n" for a, b, x, _ in cues))
    assert channels() == dict.fromkeys("abcd")
    write("call.srt", "".join(f"{stamp(a)} --> {stamp(b)}\n{s}: {x}\n\n" for a, b, x, s in cues))
    assert channels() == {"a": 1, "b": 0, "c": 1, "d": 0}


def test_a_table_s_rows_get_the_channels_of_their_speakers():
    record((1, 0), (0, 1))
    rows = (f"call.wav,{who},{a},{b},{x}\n" for who, turns in TURNS.items() for a, b, x in turns)
    write("all.csv", "path,speaker,start,end,text\n" + "".join(rows))
    assert channels("all.csv") == {"a": 0, "b": 1, "c": 0, "d": 1}


@pytest.mark.parametrize(("first", "second"), ["12", "AB", "01"])
def test_a_ctm_names_its_channels(first, second):
    record((1, 0.5), (0.5, 1))
    write("call.ctm", f"c {first} 0 1 a\nc {second} 0.5 1 b\nc {first} 1 1 c\n")
    assert channels() == {"a c": 0, "b": 1}
    assert [x.speaker for x in listed(".")[0]] == ["call channel 1", "call channel 2"]
    write_wav("call.wav")
    assert channels() == {"a c": None, "b": None}


def test_a_ctm_of_the_mixed_call_stays_mixed():
    record((1, 0), (0, 1))
    write("call.ctm", "c 1 0 2.1 a\nc 1 2.8 2.8 b\n")
    assert channels(Path("call.ctm")) == {"a": None, "b": None}
