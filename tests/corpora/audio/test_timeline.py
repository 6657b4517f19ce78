"""Speech keeps the time at which a player plays it, and only a real loss gets a warning."""

from pathlib import Path

import av
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.signal import correlate
from speech_forms import bursts

from kaldi_ext.corpora.audio.clips import decode_speech
from kaldi_ext.corpora.audio.decoding import AudioFile
from kaldi_ext.corpora.audio.timeline import CUT_SHORT, DAMAGED

RATE = 16000
SECONDS = 8
SPEECH = np.float32(bursts(SECONDS, rate=RATE) / 32768)
BLOCK = RATE // 10
# A file's codec, and its muxer's options.
KINDS = {
    "a.wma": ("wmav2", {}),
    "a.avi": ("mp3", {}),
    "pcm.avi": ("pcm_s16le", {}),
    "a.aac": ("aac", {}),
    "a.mp3": ("mp3", {}),
    "headless.mp3": ("mp3", {"write_xing": "0"}),
    "a.webm": ("libopus", {"cluster_time_limit": "500"}),
    "live.webm": ("libopus", {"cluster_time_limit": "500", "live": "1"}),
    "a.ogg": ("libopus", {}),
    "a.mp4": ("aac", {"movflags": "faststart"}),
    "a.mkv": ("flac", {}),
    "a.ts": ("mp2", {}),
}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def record(name, delay=lambda seconds: 0, has_picture=False):
    """delay: by how much the sound of each moment is played later."""
    codec, options = KINDS[name]
    with av.open(name, "w", container_options=options) as container:
        sound = container.add_stream(codec, RATE, layout="mono")
        sound.codec_context.bit_rate = 48000
        sound.codec_context.options = {"compression_level": "5"}
        if codec == "aac":
            sound.codec_context.options["aac_coder"] = "fast"
        container.metadata["title"] = "cafe"
        if has_picture:
            picture = container.add_stream("mpeg4", 10, width=16, height=16)
            black = np.zeros((24, 16), np.uint8)
            for _ in range(10):
                container.mux(picture.encode(av.VideoFrame.from_ndarray(black, "yuv420p")))
        packets = []
        for first in range(0, len(SPEECH), BLOCK):
            frame = av.AudioFrame.from_ndarray(SPEECH[None, first : first + BLOCK], "fltp", "mono")
            frame.sample_rate, frame.pts = RATE, first
            packets += sound.encode(frame)
        for packet in [*packets, *sound.encode(None)]:
            shift = round(delay(packet.pts * packet.time_base) / packet.time_base)
            packet.pts, packet.dts = packet.pts + shift, packet.dts + shift
            container.mux(packet)
    return Path(name)


def heard(path):
    speech = decode_speech(path, Path("x.raw"))
    return speech.clip.samples(RATE), speech.remarks


def shift_of_the_end(samples):
    """By how many seconds the last but one second of the speech is late."""
    place = correlate(samples, SPEECH[-2 * RATE : -RATE], "valid").argmax()
    return place / RATE - (SECONDS - 2)


@pytest.mark.parametrize("name", KINDS)
def test_a_sound_file_gives_what_ffmpeg_decodes_and_a_cut_one_a_warning(name):
    path = record(name)
    with av.open(name) as container:
        converter = av.AudioResampler("flt")
        frames = [out for frame in container.decode(audio=0) for out in converter.resample(frame)]
    file = AudioFile(path)
    expected = np.concatenate([frame.to_ndarray()[0] for frame in frames])
    assert_array_equal(np.concatenate([*file.blocks()])[:, 0], expected)
    assert not file.remarks
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 5])
    assert CUT_SHORT in heard(path)[1]


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.ts", "a.avi", "a.wma"])
def test_sound_that_starts_after_its_picture_keeps_its_time(name):
    path = record(name, lambda seconds: 2, has_picture=True)
    samples, remarks = heard(path)
    assert shift_of_the_end(samples) == pytest.approx(2, abs=0.08)
    assert AudioFile(path).seconds() == pytest.approx(SECONDS + 2, abs=0.15)
    assert not remarks


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv", "a.webm"])
@pytest.mark.parametrize(
    "delay", [lambda seconds: 61 * (seconds > 3), lambda seconds: 0.04 * min(int(4 * seconds), 20)]
)
def test_a_long_gap_and_many_short_ones_keep_their_time(name, delay):
    samples, remarks = heard(record(name, delay))
    assert shift_of_the_end(samples) == pytest.approx(delay(SECONDS), abs=0.1)
    assert not remarks


@pytest.mark.parametrize("name", KINDS)
def test_damage_gets_one_warning_and_shifts_no_later_time(name):
    path = record(name)
    expected = shift_of_the_end(heard(path)[0])
    content = bytearray(path.read_bytes())
    tenth = len(content) // 10
    content[4 * tenth : 5 * tenth] = bytes(tenth)
    path.write_bytes(content)
    samples, remarks = heard(path)
    assert shift_of_the_end(samples) == pytest.approx(expected, abs=0.07)
    assert remarks == [DAMAGED]


def test_a_damaged_first_page_keeps_its_time():
    path = record("a.ogg")
    content = path.read_bytes()
    path.write_bytes(content[:1000] + bytes(50) + content[1050:])
    samples, remarks = heard(path)
    assert shift_of_the_end(samples) == pytest.approx(0, abs=0.01)
    assert remarks == [DAMAGED]


@pytest.mark.parametrize("name", ["a.mp3", "headless.mp3", "a.aac"])
@pytest.mark.parametrize("tail", [b"TAG" + bytes(125), b"APETAGEX" + b"x" * 9000, bytes(3000)])
def test_tags_and_padding_are_no_damage(name, tail):
    path = record(name)
    whole, _ = heard(path)
    path.write_bytes(path.read_bytes() + tail)
    samples, remarks = heard(path)
    assert_array_equal(samples[: len(whole)], whole)
    assert len(samples) - len(whole) < BLOCK
    assert not remarks


@pytest.mark.parametrize("name", ["a.mp3", "a.mp4", "a.avi"])
def test_a_title_that_is_not_utf8_does_no_harm(name):
    path = record(name)
    whole, _ = heard(path)
    assert b"cafe" in path.read_bytes()
    path.write_bytes(path.read_bytes().replace(b"cafe", "café".encode("latin-1")))
    assert_array_equal(heard(path)[0], whole)


@pytest.mark.parametrize("name", ["a.mp3", "a.ogg", "a.ts"])
def test_files_that_were_joined_are_no_damage(name):
    path = record(name)
    path.write_bytes(path.read_bytes() * 2)
    samples, remarks = heard(path)
    assert len(samples) / RATE == pytest.approx(2 * SECONDS, abs=0.2)
    assert not remarks
