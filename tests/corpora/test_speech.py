"""Speech comes in as users have it."""

from pathlib import Path

import lhotse
import numpy as np
import pytest
import soundfile
import voices
from numpy.testing import assert_array_equal
from scipy.signal import resample_poly
from speech_forms import encode

from kaldi_ext.corpora.audio.clips import decode, store
from kaldi_ext.corpora.speech import Recording, SpeechSource
from kaldi_ext.corpora.tally import LeftOut


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(path):
    items = list(SpeechSource(Path(path)).read(Path("scratch")))
    recordings = {item.name: item for item in items if isinstance(item, Recording)}
    return recordings, {item.name: item.reason for item in items if isinstance(item, LeftOut)}


@pytest.mark.parametrize(
    ("name", "rate", "subtype"),
    [
        ("a.wav", 44100, "PCM_24"),
        ("a.wav", 8000, "ULAW"),
        ("a: b.wav", 16000, "FLOAT"),
        ("a.flac", 22050, None),
        ("a.mp3", 48000, None),
        ("a.ogg", 32000, None),
        ("a.m4a", 44100, None),
    ],
)
def test_any_format_and_rate_gives_the_mean_of_the_channels(name, rate, subtype):
    _, samples = next(voices.sentences(1, 0))
    stereo = np.outer(resample_poly(samples, rate, voices.RATE), [1.5, 0.5])
    if name.endswith("m4a"):
        encode(name, stereo, rate, "aac")
    else:
        soundfile.write(name, stereo, rate, subtype)
    heard = decode(Path(name), Path("a.raw")).samples(voices.RATE)[: len(samples)] / 32768
    assert np.std(heard - samples) < 0.2 * samples.std()


def test_audio_of_a_lower_rate_gets_no_mirror_image():
    tone = 0.5 * np.sin(2 * np.pi * 3200 * np.arange(8000) / 8000)
    clip = store(tone, 8000, Path("tone.raw"))
    spectrum = np.abs(np.fft.rfft(clip.samples(16000)))
    assert len(spectrum) == 8001
    assert spectrum[4800] < 1e-3 * spectrum[3200]
    for seconds in 0, 1 / 8000, 0.002:
        assert len(clip.part(0, seconds).samples(16000)) <= 16000 * seconds


def test_a_folder_accounts_for_every_file():
    folder = voices.write_folder(Path("speech/anna"), 6, 0)
    (folder / "000.txt").rename(folder / "000.LAB")
    (folder / "001.txt").write_text("Ami\r\nelo.", encoding="utf-16")
    (folder / "002.txt").unlink()
    (folder / "003.wav").unlink()
    (folder / "004.wav").write_text("not audio")
    (folder / "005.txt").write_bytes(bytes(range(256)))
    (folder / "._000.wav").write_text("what macOS leaves on other file systems")
    recordings, left_out = read("speech")
    assert list(recordings) == ["anna/000.wav", "anna/001.wav"]
    assert recordings["anna/001.wav"].text == "Ami\nelo."
    assert recordings["anna/001.wav"].speaker == "anna"
    assert left_out == {
        "anna/002.wav": "no transcript",
        "anna/003.txt": "no recording",
        "anna/004.wav": "unreadable audio",
        "anna/005.wav": "unreadable transcript",
    }


def test_a_data_directory_and_manifests_give_the_same_segments():
    levels = np.random.default_rng(0).integers(-9999, 9999, (16000, 2), np.int16)
    soundfile.write("call.wav", levels, 8000)
    Path("data").mkdir()
    Path("data/wav.scp").write_text("call cat call.wav |\nbroken false |\n")
    Path("data/segments").write_text("a call 0.5 1\nb call 1 -1 1\nc broken 0 1\nd other 0 1\n")
    Path("data/text").write_text("a ami\nb elo\nc ira\nd oli\ne alu\n")
    recordings, left_out = read("data")
    assert left_out == {"c": "unreadable audio", "d": "bad line in segments", "e": "no recording"}
    assert_array_equal(recordings["a"].clip.samples(8000), levels[4000:8000, 0])
    assert_array_equal(recordings["b"].clip.samples(8000), levels[8000:, 1])

    Path("manifests").mkdir()
    lhotse.RecordingSet([lhotse.Recording.from_file("call.wav")]).to_file("manifests/r.jsonl.gz")
    segment = lhotse.SupervisionSegment("b", "call", 1, 1, channel=1, text="elo")
    lhotse.SupervisionSet([segment]).to_file("manifests/s.jsonl.gz")
    recordings, _ = read("manifests")
    assert recordings["b"].text == "elo"
    assert_array_equal(recordings["b"].clip.samples(8000), levels[8000:, 1])
