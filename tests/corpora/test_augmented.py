"""Augmented copies are known from utt2uniq and from lhotse's cuts, and `prepare` keeps them."""

from pathlib import Path

import numpy as np
import pytest

from kaldi_ext.corpora.augmented import joined_groups, with_copies_together
from kaldi_ext.corpora.speech import SpeechSource
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.text import read_map, write_lines
from kaldi_ext.options.speech import PrepareOptions
from kaldi_ext.stages.prepare import prepare

lhotse = pytest.importorskip("lhotse")
soundfile = pytest.importorskip("soundfile")
PREFIXES = ("", "sp0.9-", "sp1.1-")


def noise(path: Path) -> Path:
    random = np.random.default_rng(list(path.name.encode()))
    soundfile.write(path, random.uniform(-0.3, 0.3, 8000), 16000, "PCM_16")
    return path


@pytest.fixture
def perturbed(tmp_path):
    data = tmp_path / "data"
    data.mkdir()
    keys = sorted((f"{prefix}{s}-1", prefix, s) for prefix in PREFIXES for s in "abcdef")
    write_lines(data / "wav.scp", (f"{k} {noise(tmp_path / f'{k}.wav')}" for k, _, _ in keys))
    write_lines(data / "text", (f"{key} yes" for key, _, _ in keys))
    write_lines(data / "utt2spk", (f"{key} {prefix}{s}" for key, prefix, s in keys))
    write_lines(data / "utt2uniq", (f"{key} {s}-1" for key, _, s in keys))
    return data


def originals(source: Path) -> list[str]:
    return sorted(entry.original or entry.name for entry in SpeechSource(source).entries())


def test_groups_are_joined_through_a_chain_of_originals():
    members = [("d", "1"), ("c", "1"), ("b", "2"), ("a", "3"), ("d", "2")]
    assert joined_groups(members) == {"a": "a", "b": "b", "c": "b", "d": "b"}


def test_renamed_utterances_without_copies_keep_their_groups():
    groups = {"x-1": "x-1", "x-2": "x-2"}
    assert with_copies_together(groups, {"x-1": "1", "x-2": "2"}) == groups


@pytest.mark.parametrize("to", ["kaldi", "lhotse"])
def test_a_split_keeps_copies_together(perturbed, tmp_path, to):
    prepare([perturbed], tmp_path / "out", PrepareOptions(to=to, split="dev=sp0.9-c,test=0.3"))
    dev, test, train = (originals(tmp_path / "out" / part) for part in ("dev", "test", "train"))
    assert dev == ["c-1"] * 3
    assert (len(test), len(set(test)), len(train), len(set(train))) == (6, 2, 9, 3)


def test_a_split_of_one_voice_names_the_cause(perturbed, tmp_path):
    write_lines(perturbed / "utt2uniq", (f"{key} one" for key in read_map(perturbed / "text")))
    with pytest.raises(KaldiExtError, match="utt2uniq"):
        prepare([perturbed], tmp_path / "out", PrepareOptions(to="kaldi", split="test=0.3"))


def test_utt2uniq_survives_a_round_trip_through_lhotse(perturbed, tmp_path):
    prepare([perturbed], tmp_path / "manifests")
    prepare([tmp_path / "manifests"], tmp_path / "back")
    assert read_map(tmp_path / "back/utt2uniq") == read_map(perturbed / "utt2uniq")


def test_lhotses_perturbed_cuts_know_their_original(tmp_path):
    def cut_of(name):
        cut = lhotse.Recording.from_file(noise(tmp_path / f"{name}.wav")).to_cut()
        cut.supervisions = [lhotse.SupervisionSegment(name, name, 0, 0.5, text="yes")]
        return cut

    hum = lhotse.Recording.from_file(noise(tmp_path / "hum.wav")).to_cut()
    cuts = []
    for cut in cut_of("call_sp1"), cut_of("call_sp2"):
        cuts += [cut, cut.perturb_speed(0.9), cut.perturb_tempo(1.1), cut.perturb_volume(2)]
        cuts += [cut.reverb_rir(hum.recording), cut.perturb_speed(1.1, affix_id=False)]
        cuts += [cut.mix(hum, snr=10), cut.perturb_speed(1.1).perturb_volume(3).mix(hum, snr=5)]
    lhotse.CutSet.from_cuts(cuts).to_file(tmp_path / "cuts.jsonl")
    assert originals(tmp_path / "cuts.jsonl") == ["call_sp1"] * 8 + ["call_sp2"] * 8
