import io
import sys
from pathlib import Path

import numpy as np
import pytest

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
    for name in "lhotse_export", "lhotse_import":
        monkeypatch.delitem(sys.modules, f"kaldi_ext.experiment.{name}", raising=False)
        monkeypatch.delattr(f"kaldi_ext.experiment.{name}", raising=False)
    assert "pip install 'kaldi-ext[lhotse]'" in fails("prepare cuts.jsonl.gz data")
