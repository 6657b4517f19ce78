import io
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import speech_forms
from speech_forms import SAID, levels_of

from kaldi_ext.corpora.audio.clips import at_rate
from kaldi_ext.corpora.speech import SpeechSource
from kaldi_ext.formats.streams import open_input
from kaldi_ext.formats.text import read_map, read_script, read_word_lists

lhotse = pytest.importorskip("lhotse", reason="the [lhotse] extra is not installed")
soundfile = pytest.importorskip("soundfile")


@pytest.fixture
def cuts(tmp_path, monkeypatch):
    """One cut for each case that lhotse's own export gets wrong, by the id of its supervision."""
    monkeypatch.chdir(tmp_path)
    random = np.random.default_rng(0)

    def cut(name, file, channels=1, channel=0, **labels):
        soundfile.write(file, random.uniform(-0.3, 0.3, (8000, channels)), 8000, "PCM_16")
        whole = lhotse.Recording.from_file(file, recording_id=f"rec {name}")
        supervision = lhotse.SupervisionSegment(name, whole.id, 0.25, 0.5, channel, **labels)
        return lhotse.MonoCut(f"cut {name}", 0, 1.0, channel, [supervision], recording=whole)

    made = [
        cut("1_2", "a.wav", text="one  two", speaker="1"),
        cut("13_1", "it's $(touch hacked) b.wav", text="three", speaker="13"),
        cut("bare", "c.flac"),
        cut("stereo", "d.wav", 2, 1, text="right", speaker="1-a"),
        cut("fast", "e.wav", text="fast", speaker="x y").perturb_speed(1.1, affix_id=False),
        cut("resampled", "f.wav", text="more", speaker="1").resample(16000),
        cut("padded", "g.wav", text="late", speaker="1").pad(2.0, direction="left"),
    ]
    lhotse.CutSet.from_cuts(made).to_file("cuts.jsonl.gz")
    return {c.supervisions[0].id: c for c in made}


def heard(cut):
    supervision = cut.supervisions[0]
    return cut.load_audio()[
        0, round(supervision.start * cut.sampling_rate) : round(supervision.end * cut.sampling_rate)
    ]


def test_the_export_means_the_same_audio_and_comes_back(cuts, run):
    assert "1 utterances have no text" in run("prepare cuts.jsonl.gz", "the data").err
    wavs, old_ids = read_script("the data/wav.scp"), read_map("the data/utt2lhotse")
    assert set(old_ids.values()) == set(cuts)
    for key, (recording, start, end) in read_word_lists("the data/segments").items():
        with open_input(wavs[recording]) as stream:
            samples, rate = soundfile.read(io.BytesIO(stream.read()))
        part = samples[round(float(start) * rate) : round(float(end) * rate)]
        np.testing.assert_allclose(part, heard(cuts[old_ids[key]]), atol=1e-4)
    assert "None" not in Path("the data/text").read_text() + Path("the data/utt2spk").read_text()
    assert not Path("hacked").exists()

    run("prepare", "the data", "manifests")
    manifests = [
        lhotse.load_manifest(f"manifests/{name}.jsonl.gz")
        for name in ("recordings", "supervisions")
    ]
    for cut in lhotse.CutSet.from_manifests(*manifests):
        original = cuts[cut.supervisions[0].id]
        np.testing.assert_allclose(heard(cut), heard(original), atol=1e-4)
        assert (cut.supervisions[0].text or "").split() == (
            original.supervisions[0].text or ""
        ).split()
    run("prepare manifests/recordings.jsonl.gz manifests/supervisions.jsonl.gz again")
    assert read_word_lists("again/text") == read_word_lists("the data/text")


def test_kaldi_accepts_the_export(cuts, run, kaldi):
    run("prepare cuts.jsonl.gz data")
    kaldi(
        'ln -s "$KALDI_ROOT/egs/wsj/s5/utils" .; touch path.sh;'
        " utils/validate_data_dir.sh --no-feats data"
    )
    durations = kaldi(
        "extract-segments scp:data/wav.scp data/segments ark,scp:wav,scp;"
        " wav-to-duration scp:scp ark,t:-"
    )
    assert sorted(float(d) for d in durations.split()[1::2]) == pytest.approx(
        [0.5 / 1.1] + [0.5] * 6, abs=1e-3
    )


def test_splitting_by_speaker(cuts, run, fails):
    run("prepare --split test=1:13,dev=0.2 cuts.jsonl.gz data")
    test, dev, train = (
        set(read_map(f"data/{part}/utt2spk").values()) for part in ("test", "dev", "train")
    )
    assert (test, len(dev), dev | train) == ({"1", "13"}, 1, {"bare", "1-a", "x_y"})
    assert "speaker 7 is unknown" in fails("prepare --split test=7 cuts.jsonl.gz data")
    Path("broken.jsonl").write_text("{}\n")
    assert "not a lhotse manifest" in fails("prepare broken.jsonl data")


def test_without_the_extra_it_says_how_to_install_it(cuts, fails, monkeypatch):
    monkeypatch.setitem(sys.modules, "lhotse", None)
    assert "pip install 'kaldi-ext[lhotse]'" in fails("prepare cuts.jsonl.gz data")


@pytest.fixture
def wav(tmp_path, monkeypatch):
    """The samples of `a.wav`, which is a second long."""
    monkeypatch.chdir(tmp_path)
    soundfile.write("a.wav", np.random.default_rng(0).uniform(-0.3, 0.3, 8000), 8000, "PCM_16")
    return soundfile.read("a.wav")[0]


def write_data(**files):
    Path("data").mkdir()
    for name, text in files.items():
        Path("data", name.replace("_", ".")).write_text(text)


def valid_manifests():
    recordings, supervisions = (
        lhotse.load_manifest(f"manifests/{name}.jsonl.gz").to_eager()
        for name in ("recordings", "supervisions")
    )
    lhotse.validate_recordings_and_supervisions(recordings, supervisions, read_data=True)
    return recordings, {supervision.id: supervision for supervision in supervisions}


def test_a_data_directory_gives_all_that_kaldi_would_use_and_counts_the_rest(wav, run):
    write_data(
        wav_scp="a a.wav\nbroken false |\ngone gone.wav\n",
        segments="fine a 0 0.5\nfine a 0 0.6\nlate a 0.5 1.003\nnameless a 0 -1\nfar a 0.5 1.6\n"
        "right a 0 1 1\nstray b 0 1\nlost gone 0 1\nodd a 0\n",
        utt2spk="".join(f"{key} s\n" for key in ("fine", "late", "far", "stray", "only_here")),
    )
    printed = run("prepare data manifests").err
    supervisions = valid_manifests()[1]
    spans = {key: (s.start, s.end, s.speaker) for key, s in supervisions.items()}
    assert spans == {"fine": (0, 0.5, "s"), "late": (0.5, 1, "s"), "nameless": (0, 1, None)}
    for count in (
        "1 lines repeat a key",
        "2 recordings of wav.scp cannot be read",
        "2 utterances lie outside",
        "2 utterances have no readable recording",
        "1 utterances have no valid line",
        "1 utterances are in neither",
        "1 utterances are missing from utt2spk",
    ):
        assert count in printed


def test_a_data_directory_in_a_legacy_encoding_gives_manifests(wav, run):
    write_data(wav_scp="a a.wav\n")
    Path("data/text").write_bytes("a příliš\n".encode("iso8859-2"))
    run("prepare --encoding iso8859-2 data manifests")
    assert valid_manifests()[1]["a"].text == "příliš"


def test_streamed_and_archived_audio_has_all_its_samples(wav, run, fails):
    whole = Path("a.wav").read_bytes()
    for name, size in ("zero", bytes(4)), ("most", b"\xff" * 4):
        Path(f"{name}.wav").write_bytes(whole[:4] + size + whole[8:40] + size + whole[44:])
    Path("wav.ark").write_bytes(b"x " + whole + b"y " + whole)
    write_data(
        wav_scp="a cat zero.wav |\nb zero.wav\nc cat most.wav |\nd wav.ark:2\n",
        utt2spk="a s\nb s\nc s\nd s\n",
    )
    run("prepare data manifests")
    recordings, supervisions = valid_manifests()
    assert [s.duration for s in supervisions.values()] == [1] * 4
    for recording in recordings:
        np.testing.assert_allclose(recording.load_audio()[0], wav)
    Path("data/wav.scp").write_text("a gone.wav\n")
    assert "gone.wav: No such file" in fails("prepare data manifests")


@pytest.fixture
def flawed(wav):
    """The command that exports manifests with one flaw of each kind."""
    shutil.copy("a.wav", "gone.wav")
    recordings = [lhotse.Recording.from_file(name) for name in ("a.wav", "gone.wav")]
    lhotse.RecordingSet.from_recordings(recordings).to_file("recordings.jsonl")
    Path("gone.wav").unlink()
    rows = [
        ("bell", "a", 0, 0.5, "ri\x07ng \x00 it\x7f\u200c"),
        ("marks", "a", 0, 0.5, "<s> yes </s>"),
        ("late", "a", 0.5, 0.6, "late"),
        ("late", "a", 0.2, 0.2, "twin"),
        ("far", "a", 0.5, 2, "far"),
        ("stray", "b", 0, 1, "stray"),
        ("lost", "gone", 0, 1, "lost"),
    ]
    lines = [json.dumps(lhotse.SupervisionSegment(*row[:4], text=row[4]).to_dict()) for row in rows]
    Path("supervisions.jsonl").write_text("\n".join([*lines, '{"id": "cut short']))
    return "prepare recordings.jsonl supervisions.jsonl data"


def test_no_single_bad_entry_stops_an_export(flawed, run):
    printed = run(flawed).err
    assert sorted(read_word_lists("data/text").values()) == [
        ["late"],
        ["ring", "it\u200c"],
        ["twin"],
        ["yes"],
    ]
    assert "a 0.500000 1.000000" in Path("data/segments").read_text()
    assert list(read_script("data/wav.scp")) == ["a"]
    for example in "bell", "marks", "late-2", "far", "stray", "lost", "supervisions.jsonl:8":
        assert f"such as {example}" in printed


def test_kaldi_accepts_the_mended_export(flawed, run, kaldi):
    """The script refuses even é where it finds no UTF-8 locale, so that search is made here."""
    run(flawed)
    assert kaldi("LC_ALL=C.UTF-8 grep -vc '[^[:print:][:space:]]' data/text") == b"4\n"
    printed = kaldi(
        'ln -s "$KALDI_ROOT/egs/wsj/s5/utils" .; touch path.sh;'
        " utils/validate_data_dir.sh --no-feats --non-print data"
    )
    assert b"Successfully validated" in printed


def test_audio_that_is_used_in_place_is_not_displaced_by_rendered_audio(wav, fails):
    Path("data/wav").mkdir(parents=True)
    shutil.copy("a.wav", "data/wav/mine.wav")
    soundfile.write("b.ogg", wav, 8000)
    recordings = map(lhotse.Recording.from_file, ["data/wav/mine.wav", "b.ogg"])
    lhotse.RecordingSet.from_recordings(recordings).to_file("recordings.jsonl")
    assert "data/wav holds the audio of mine" in fails("prepare recordings.jsonl data")
    assert Path("data/wav/mine.wav").exists()


@pytest.fixture
def corpus(tmp_path, monkeypatch):
    (tmp_path / "corpus").mkdir()
    monkeypatch.chdir(tmp_path / "corpus")


def assert_holds_the_corpus(path):
    recordings = {item.text: item for item in SpeechSource(Path(path)).read(Path("../scratch"))}
    assert len(recordings) == len(SAID)
    for said in SAID:
        assert recordings[said.text].speaker == said.speaker
        np.testing.assert_array_equal(recordings[said.text].clip.samples(16000), levels_of(said))


@pytest.mark.parametrize("writer", [speech_forms.common_voice, speech_forms.elan])
def test_any_form_gives_a_data_directory_or_manifests_with_no_lhotse(writer, corpus, run):
    source = writer()
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "lhotse", None)
        run("prepare", source, "../data")
        run("prepare --to lhotse", source, "../manifests")
    assert not Path("../data/wav").exists()
    assert_holds_the_corpus("../data")
    assert_holds_the_corpus("../manifests")
    run("prepare --split test=BOB", source, "../split")
    assert list(read_word_lists("../split/train/spk2utt")) == ["ANNA"]


@pytest.fixture
def unlike_recordings(corpus):
    """A table of audio that Kaldi cannot take as it is. Returns the samples of the longest."""
    long = speech_forms.bursts(61.5, rate=8000)
    speech_forms.write_wav("wav/long one.wav", long, 8000)
    speech_forms.write_wav("wav/left.wav", np.outer(speech_forms.bursts(1), [0, 1]))
    speech_forms.write_wav("wav/it's $(plain).wav")
    speech_forms.write_wav("wav/mute.wav", np.zeros(9000))
    soundfile.write("wav/fast.mp3", speech_forms.bursts(1, rate=48000), 48000)
    rows = [f"{path},{path.stem} <s>,x {len(path.stem)}" for path in Path("wav").iterdir()]
    Path("speech.csv").write_text("\n".join(["path,text,speaker", *rows]))
    return long


def test_audio_is_converted_to_one_rate_and_what_is_lost_is_named(unlike_recordings, run, fails):
    printed = run("prepare speech.csv ../data").err
    assert "left out 1 for digital silence: wav/mute.wav" in printed
    assert "1 recordings had a channel without speech" in printed
    clips = {x.text: x.clip for x in SpeechSource(Path("../data")).read(Path("../scratch"))}
    assert (len(clips), {clip.rate for clip in clips.values()}) == (4, {16000})
    whole = at_rate(unlike_recordings, 8000, 16000)
    np.testing.assert_allclose(clips["long one"].samples(16000), whole, atol=0.6)
    assert "wav holds the audio of" in fails("prepare speech.csv .")
    assert Path("wav/fast.mp3").exists()


def test_kaldi_makes_features_of_converted_audio(unlike_recordings, run, kaldi):
    run("prepare speech.csv data")
    printed = kaldi(
        'ln -s "$KALDI_ROOT"/egs/wsj/s5/{utils,steps} .; mkdir conf; touch path.sh conf/mfcc.conf;'
        " utils/validate_data_dir.sh --no-feats data; steps/make_mfcc.sh --nj 2 data"
    )
    assert b"Succeeded creating MFCC" in printed
    assert len(read_script("data/feats.scp")) == 4


def test_the_sides_of_a_call_share_a_file_in_reco2file_and_channel(cuts, run):
    run("prepare cuts.jsonl.gz data")
    table = read_word_lists("data/reco2file_and_channel")
    assert table.keys() == read_script("data/wav.scp").keys()
    assert (table["rec_stereo-1"], table["rec_bare"]) == (["rec_stereo", "B"], ["rec_bare", "A"])
    Path("call").mkdir()
    Path("call/wav.scp").write_text("call d.wav\n")
    Path("call/segments").write_text("left call 0 1 0\nright call 0 1 1\n")
    run("prepare --to kaldi call sides")
    assert Path("sides/reco2file_and_channel").read_text() == "call call A\ncall-2 call B\n"


def test_a_mono_cuts_own_channel_decides(cuts, run):
    cut = cuts["stereo"]
    cut.supervisions[0].channel = 0
    lhotse.CutSet.from_cuts([cut]).to_file("cuts.jsonl.gz")
    (recording,) = SpeechSource(Path("cuts.jsonl.gz")).read(Path("scratch"))
    np.testing.assert_allclose(recording.clip.samples(8000) / 32768, heard(cut), atol=1e-4)


def test_a_shar_is_read_and_prepared(cuts, run):
    chosen = {"right": cuts["stereo"], "fast": cuts["fast"], "three": cuts["13_1"]}
    chosen["three"] = chosen["three"].truncate(offset=0.125)
    Path("shar").mkdir()
    lhotse.CutSet.from_cuts(chosen.values()).to_shar("shar", {"recording": "flac"}, shard_size=2)
    run("prepare shar data")
    run("prepare --sample-rate 8000 shar converted")
    for source in "shar", "data", "converted":
        clips = {x.text: x.clip for x in SpeechSource(Path(source)).read(Path("scratch"))}
        assert clips.keys() == chosen.keys()
        for text, clip in clips.items():
            expected = heard(chosen[text])[:3000]
            np.testing.assert_allclose(clip.samples(8000)[:3000] / 32768, expected, atol=1e-4)
    Path("shar/recording.000001.tar").write_bytes(b"")
    assert "1 Shar cuts lack their audio" in run("prepare shar data").err
