"""`prepare` mixes no splits, leaves no stale set, and keeps what it finds in its output."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from factories import file_contents

import kaldi_ext as kx
from kaldi_ext.corpora.speech import SpeechSource
from kaldi_ext.formats.text import read_map, read_script


def record(path):
    """A recording that has to be converted, with its transcript."""
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    noise = np.random.default_rng(list(str(path).encode())).uniform(-0.3, 0.3, 4000)
    soundfile.write(path.with_suffix(".flac"), noise, 8000)
    path.with_suffix(".txt").write_text(f"said in {path.parent.name}")


@pytest.fixture(autouse=True)
def speech(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for speaker in "bob", "carl", "dora":
        record(f"speech/{speaker}/1")


def split(plan, source="speech", **options):
    kx.prepare(source, "data", kx.PrepareOptions(split=plan, **options))


def test_a_path_keeps_its_sound():
    kx.prepare("speech", "data")
    before = {path: Path(path).read_bytes() for path in read_script("data/wav.scp").values()}
    record("speech/anna/1")
    shutil.rmtree("speech/dora")
    kx.prepare([Path("speech")], "data")
    assert {path: Path(path).read_bytes() for path in before} == before
    assert len(list(Path("data/wav").iterdir())) == 4


def test_the_users_own_files_stay_where_they_are(run, fails):
    own = ["wav/1.wav", "utt2notes.md", "split1.txt"]
    for name in own:
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text("mine")
    Path("text").write_text("mine")
    before = file_contents(".")
    assert "is in the way, and prepare did not write it" in fails("prepare speech .")
    assert file_contents(".") == before
    Path("text").unlink()
    run("prepare speech .")
    run("prepare speech .")
    assert [Path(name).read_text() for name in own] == ["mine"] * len(own)


def test_a_second_split_leaves_no_stale_set():
    kx.prepare("speech", "data")
    split("test=bob")
    assert not Path("data/utt2spk").exists()
    audio = read_script("data/test/wav.scp").values()
    record("other/eve/1")
    kx.prepare("other", "data/eval")
    split("dev=carl")
    assert sorted(path.parent.name for path in Path("data").glob("*/text")) == [
        "dev",
        "eval",
        "train",
    ]
    assert read_map("data/.backup/2/test/utt2spk") == {"bob-1": "bob"}
    assert all(Path(path).exists() for path in audio)
    split("dev=dora", to="lhotse")
    assert [path.parent.name for path in Path("data").glob("*/text")] == ["eval"]


def test_a_split_may_lie_inside_its_source():
    for name in "bob/2", "carl/2":
        record(f"speech/{name}")
    for _ in range(2):
        kx.prepare("speech", "speech/data", kx.PrepareOptions(split="test=bob"))
    assert list(read_map("speech/data/test/utt2spk")) == ["bob-1", "bob-2"]


def test_a_held_out_set_of_no_recorded_split_is_not_trained_on():
    split("test=bob")
    Path("data/test/.split.json").unlink()
    before = file_contents("data")
    with pytest.raises(kx.KaldiExtError, match="test has utterances that would now be in"):
        split("dev=carl")
    assert file_contents("data") == before


def manifests(*splits):
    pytest.importorskip("lhotse")
    Path("corpus").mkdir()
    for name, speaker in zip(splits, ("bob", "carl"), strict=True):
        kx.prepare(f"speech/{speaker}", name, kx.PrepareOptions(to="lhotse"))
        for kind in "recordings", "supervisions":
            Path(name, f"{kind}.jsonl.gz").rename(f"corpus/x_{kind}_{name}.jsonl.gz")


def folders(*splits):
    for name in splits:
        record(f"corpus/{name}/anna/1")


def tables(*splits):
    for name in splits:
        record(f"corpus/{name}/19/19-1")
        Path(f"corpus/{name}/19/19-1.txt").unlink()
        Path(f"corpus/{name}/19/19.csv").write_text("path,text\n19-1.flac,some words\n")


def column(*splits):
    Path("corpus").mkdir()
    rows = [
        {"path": f"speech/{speaker}/1.flac", "text": "some words", "split": name}
        for name, speaker in zip(splits, ("bob", "carl"), strict=True)
    ]
    Path("corpus/all.jsonl").write_text("\n".join(map(json.dumps, rows)))


@pytest.mark.parametrize(
    ("write", "splits"),
    [
        (manifests, ("train", "test")),
        (manifests, ("XL", "DEV")),
        (folders, ("TRAIN", "TEST")),
        (tables, ("train-clean-100", "dev-clean")),
        (column, ("train", "validation")),
    ],
)
def test_several_splits_are_not_read_as_one(write, splits, run, fails):
    write(*splits)
    assert "holds several" in fails("prepare corpus data")
    with pytest.raises(kx.KaldiExtError, match="holds several"):
        SpeechSource(Path("corpus")).entries()
    assert "utterances: 2\n" in run("info corpus").out


@pytest.mark.parametrize("write", [manifests, folders, tables, column])
def test_the_parts_of_one_split_are(write):
    write("train-clean-100", "train-other-500")
    assert len(SpeechSource(Path("corpus")).entries()) == 2


def test_supervisions_find_their_recordings():
    manifests("train", "test")
    kx.prepare("corpus/x_supervisions_test.jsonl.gz", "data")
    assert set(read_map("data/utt2spk").values()) == {"carl"}
    (entry,) = SpeechSource(Path("corpus/x_supervisions_train.jsonl.gz")).entries()
    assert entry.speaker == "bob"
