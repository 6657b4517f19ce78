"""Speech is recovered from audio that was badly wired or saved, and other audio is left alone."""

import struct
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile
from numpy.testing import assert_array_equal
from speech_forms import LEVELS, RATE, bursts, encode, listed, write, write_wav

from kaldi_ext.corpora.audio.clips import decode, decode_speech
from kaldi_ext.corpora.loading import seconds_of
from kaldi_ext.corpora.speech import SpeechSource

SPEECH = LEVELS / 32768
HISS = np.int16(np.random.default_rng(1).normal(0, 2000, len(LEVELS)))
NOTHING = np.zeros_like(LEVELS)


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def heard(path):
    speech = decode_speech(Path(path), Path("x.raw"))
    return speech.clip.samples(speech.clip.rate), " ".join(speech.remarks)


def read(path):
    return {item.name: item for item in SpeechSource(Path(path)).read(Path("scratch"))}


@pytest.mark.parametrize("name", ["a.wav", "a.flac", "a.mp3", "a.ogg"])
def test_ordinary_audio_is_the_mean_of_what_ffmpeg_decodes(name):
    """The second voice is soft, and the recording is longer than one block."""
    soundfile.write(name, np.stack([bursts(5), bursts(5, 1)[::-1] // 20], axis=1), RATE)
    with av.open(name) as container:
        converter = av.AudioResampler("fltp")
        frames = [out for frame in container.decode(audio=0) for out in converter.resample(frame)]
    mean = np.concatenate([frame.to_ndarray() for frame in frames], axis=1).mean(axis=0)
    samples, remarks = heard(name)
    assert_array_equal(samples, np.round(mean * 32768))
    assert not remarks


@pytest.mark.parametrize(
    ("channels", "remark"),
    [
        ((NOTHING, LEVELS), "without speech"),
        ((HISS, LEVELS), "without speech"),
        ((NOTHING + 900, NOTHING, LEVELS, LEVELS // 1000), "without speech"),
        ((LEVELS, -LEVELS), "opposite polarity"),
        ((NOTHING, LEVELS, -LEVELS), "opposite polarity"),
    ],
)
def test_the_speech_is_found_however_the_channels_were_wired(channels, remark):
    samples, remarks = heard(write_wav("a.wav", np.stack(channels, axis=1)))
    assert_array_equal(samples, LEVELS)
    assert remark in remarks


def test_kaldi_s_first_channel_gives_way_but_one_that_was_named_does_not(caplog):
    write_wav("a.wav", np.stack([NOTHING, LEVELS], axis=1))
    write("data/wav.scp", "a a.wav\n")
    write("data/segments", "default a 0 4\nnamed a 0 4 0\nlate a 5 6\n")
    write("data/text", "default yes\nnamed yes\nlate yes\n")
    items = read("data")
    assert_array_equal(items["default"].clip.samples(RATE), LEVELS)
    assert "1 recordings had a channel without speech" in caplog.text
    assert items["named"].reason == "digital silence"
    assert items["late"].reason == "no audio at its time"


def test_a_silent_track_gives_way_to_the_next():
    with av.open("a.mka", "w") as container:
        streams = [container.add_stream("flac", RATE, layout="mono") for _ in range(2)]
        for stream, levels in zip(streams, [NOTHING, LEVELS], strict=True):
            frame = av.AudioFrame.from_ndarray(levels[None], "s16", "mono")
            frame.sample_rate, frame.pts = RATE, 0
            container.mux([*stream.encode(frame), *stream.encode(None)])
    assert_array_equal(heard("a.mka")[0], LEVELS)


@pytest.mark.parametrize(("gain", "subtype"), [(1e-4, "PCM_24"), (1e-7, "FLOAT"), (32768, "FLOAT")])
def test_audio_at_an_absurd_level_is_scaled_before_it_is_rounded(gain, subtype):
    soundfile.write("a.wav", gain * (SPEECH + 0.1), RATE, subtype)
    samples, remarks = heard("a.wav")
    assert np.corrcoef(samples, SPEECH)[0, 1] > 0.999
    assert 0.5 < samples.std() / LEVELS.std() < 2
    assert "level" in remarks


def test_silence_is_named_and_not_amplified():
    for name, levels in {"zero": NOTHING, "dither": HISS % 3 - 1, "room": HISS // 200}.items():
        write_wav(f"speech/{name}.wav", levels)
        write(f"speech/{name}.txt", "yes")
    write_wav("speech/meant.wav", NOTHING)
    write("speech/meant.txt", "")
    items = read("speech")
    assert items["zero.wav"].reason == items["dither.wav"].reason == "digital silence"
    assert items["room.wav"].reason == "silence, with only faint noise"
    assert items["meant.wav"].clip.seconds == 4


@pytest.mark.parametrize("claimed", [0, len(LEVELS), 4 * len(LEVELS), 0xFFFFFFFF])
def test_a_wav_gives_all_its_samples_whatever_its_header_claims(claimed):
    wav = bytearray(write_wav("a.wav", LEVELS).read_bytes())
    struct.pack_into("<I", wav, 4, min(claimed + 36, 0xFFFFFFFF))
    struct.pack_into("<I", wav, 40, claimed)
    Path("a.wav").write_bytes(wav)
    assert_array_equal(heard("a.wav")[0], LEVELS)
    assert seconds_of(listed("a.wav", reads_text=False)[0][0].audio) == 4
    if claimed == len(LEVELS):  # a borrowed network has to hear what Kaldi heard
        assert decode(Path("a.wav"), Path("x.raw")).seconds == 2


def test_what_follows_the_samples_of_a_true_wav_is_not_heard():
    wav = write_wav("a.wav", LEVELS).read_bytes()
    Path("a.wav").write_bytes(wav + b"LIST" + struct.pack("<I", 4000) + b"x" * 4000)
    assert_array_equal(heard("a.wav")[0], LEVELS)
    Path("wav.ark").write_bytes(b"x " + wav + b"y " + wav)
    assert decode_speech("wav.ark:2", Path("x.raw")).clip.seconds == 4


@pytest.mark.parametrize(
    ("name", "codec"),
    [("a.mp3", "mp3"), ("a.m4a", "aac"), ("a.flac", "flac"), ("a.ogg", "libopus")],
)
def test_a_damaged_frame_costs_only_itself_and_shifts_no_time(name, codec):
    whole, _ = heard(encode(name, SPEECH[:, None], RATE, codec))
    with av.open(name) as container:
        packets = [bytes(packet) for packet in container.demux()]
    packet = packets[len(packets) // 3]
    damaged = packet[:4] + b"\xff" * (len(packet) - 4)
    if codec == "aac":
        damaged = b"\x3f" * len(packet)
    Path(name).write_bytes(Path(name).read_bytes().replace(packet, damaged))
    samples, remarks = heard(name)
    assert "damaged frames" in remarks
    assert len(samples) == len(whole)
    assert np.corrcoef(samples[-RATE // 2 :], whole[-RATE // 2 :])[0, 1] > 0.9


@pytest.mark.parametrize(("name", "codec"), [("a.mp3", "mp3"), ("a.webm", "libopus")])
def test_a_lost_stretch_of_bytes_keeps_its_time(name, codec):
    whole, _ = heard(encode(name, np.tile(SPEECH, 3)[:, None], RATE, codec))
    data = bytearray(Path(name).read_bytes())
    data[len(data) // 4 : len(data) // 3] = bytes(len(data) // 3 - len(data) // 4)
    Path(name).write_bytes(data)
    samples, remarks = heard(name)
    assert "damaged frames" in remarks
    assert len(samples) == pytest.approx(len(whole), rel=0.01)


def test_the_default_track_is_heard():
    with av.open("a.mka", "w") as container:
        streams = [container.add_stream("flac", RATE, layout="mono") for _ in range(2)]
        streams[1].disposition = av.stream.Disposition.default.value
        for stream, levels in zip(streams, [LEVELS[::-1].copy(), LEVELS], strict=True):
            frame = av.AudioFrame.from_ndarray(levels[None], "s16", "mono")
            frame.sample_rate, frame.pts = RATE, 0
            container.mux([*stream.encode(frame), *stream.encode(None)])
    samples, remarks = heard("a.mka")
    assert_array_equal(samples, LEVELS)
    assert not remarks


def test_recordings_that_were_joined_may_change_their_rate_and_channels():
    parts = [
        encode("a.aac", SPEECH[:, None], RATE, "aac").read_bytes(),
        encode("b.aac", np.outer(SPEECH, [1, 1]), 2 * RATE, "aac").read_bytes(),
    ]
    Path("both.aac").write_bytes(b"".join(parts))
    assert len(heard("both.aac")[0]) / RATE == pytest.approx(4 + 2, abs=0.25)


def test_any_file_that_decodes_is_a_recording_but_a_playlist_is_none():
    encode("v.avi", SPEECH[:, None], RATE, "mp3")
    encode("memo.dictation", SPEECH[:, None], RATE, "flac", "flac")
    write("list.ffconcat", "ffconcat version 1.0\nfile v.avi\n")
    for name in "v", "memo", "list":
        write(f"{name}.txt", "yes")
    items = read(".")
    assert items.pop("list.txt").detail == "list.ffconcat cannot be read as audio"
    assert {name: round(item.clip.seconds) for name, item in items.items()} == {
        "memo.dictation": 4,
        "v.avi": 4,
    }
    assert [entry.name for entry in listed(".", reads_text=False)[0]] == list(items)
