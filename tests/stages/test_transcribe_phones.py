"""The tier of phones that `transcribe --align true` writes, with each kind of model."""

import shutil
import tarfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import pympi
import pytest
import soundfile
import voices
from chain_models import load, unpack_decodes, unpack_gmm_decode, unpack_recipe, write_features
from factories import read_jobs, write_launcher
from lexicons import add_lexicon
from long_speech import long_speech
from praatio import textgrid

import kaldi_ext as kx
from kaldi_ext.acoustic import registry
from kaldi_ext.acoustic.base import Family
from kaldi_ext.alignment import refinement
from kaldi_ext.corpora.speech import SpeechSource
from kaldi_ext.formats.gmm import write_model
from kaldi_ext.formats.text import write_lines
from kaldi_ext.steps.transcribe import aligning
from kaldi_ext.steps.transcribe.aligner_specs import find_aligner

STORED = Path(__file__).parents[1] / "data/models/caa2367.tar.xz"
ALIGN = "transcribe --align true --nj 1 --format"
CHAIN = "exp/chain/tdnnf"
GMM = "--lang data/lang exp/mono"


def build(root):
    with chdir(unpack_recipe(root)), tarfile.open(STORED) as archive:
        unpack_decodes()
        unpack_gmm_decode()
        archive.extractall(filter="data")
        add_lexicon("voices")
        shutil.copy("data/test/conf/mfcc.conf", "conf")
        shutil.copytree("exp/nnet3", "stored/chain_improved/nnet3")
        Path("data/some").mkdir()
        for name in "wav.scp", "text", "utt2spk":
            write_lines(f"data/some/{name}", Path("data/test", name).read_text().splitlines()[:3])
        write_features(Path("data/some"))


@pytest.fixture(autouse=True)
def _in_recipe(built_once, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(built_once("recipe_to_align", build), tmp_path / "recipe"))


def write_talk(count, name="talk"):
    speech = long_speech(Path("talk.raw"), count)
    soundfile.write(f"{name}.wav", speech.clip.samples(voices.RATE) / 2**15, voices.RATE)
    Path(f"{name}.txt").write_text(" ".join(speech.words))
    return speech


def tiers_of(path):
    grid = textgrid.openTextgrid(str(path), includeEmptyIntervals=False)
    return {tier.name: list(tier.entries) for tier in grid.tiers}


def spelled(words, phones):
    """The letters of each word's phones, which must fill its time."""
    letters = []
    for start, end, _ in words:
        own = [phone for phone in phones if start <= phone[0] < end]
        edges = [start, *(time for phone in own for time in phone[:2]), end]
        assert not own or edges[::2] == edges[1::2]
        letters.append("".join(phone[2] for phone in own))
    assert len("".join(letters)) == len(phones)
    return letters


def word_errors(path, speech):
    return np.abs(np.array([word[:2] for word in tiers_of(path)["words"]]) - speech.spans)


class OtherChainFamily(Family):
    """A family with chain HMMs that is not nnet3, as a tied model's over a chain network is."""

    name = "other"
    files = ()

    def read(self):
        raise NotImplementedError

    def load_for_audio(self, options):
        return load(CHAIN)


@pytest.mark.parametrize(
    "model", [CHAIN, GMM, "exp/chain/other", "--lang data/lang stored/chain_improved/nrds"]
)
def test_each_word_is_filled_by_its_phones(model, run, monkeypatch):
    monkeypatch.setattr(registry, "FAMILIES", [*registry.FAMILIES, OtherChainFamily])
    shutil.copytree(CHAIN, "exp/chain/other")
    Path("exp/chain/other/kaldi_ext.json").write_text('{"format_version": 1, "family": "other"}')
    speech = write_talk(12)
    run(f"{ALIGN} textgrid {model} talk.wav out")
    tiers = tiers_of("out/talk.TextGrid")
    assert list(tiers) == ["utterances", "words", "phones"]
    assert spelled(tiers["words"], tiers["phones"]) == speech.words
    assert np.median(word_errors("out/talk.TextGrid", speech)) < 0.04


@pytest.mark.parametrize("model", [CHAIN, GMM])
def test_elan_has_each_speakers_phones_below_their_words(model, run):
    said = write_talk(6).words
    typed = f"Anna: {said[0]} [cough] {said[1]} zebra\nBob: {said[3]} {said[4]}\nAnna: {said[5]}\n"
    Path("talk.txt").write_text(typed)
    run(f"{ALIGN} eaf {model} talk.wav out")
    eaf = pympi.Eaf("out/talk.eaf")
    for speaker, expected in ("Anna", [said[0], "", said[1], "", said[5]]), ("Bob", said[3:5]):
        words, phones = f"{speaker} - words", f"{speaker} - phones"
        about = eaf.get_parameters_for_tier(phones)
        assert (about["PARENT_REF"], about["PARTICIPANT"]) == (words, speaker)
        assert eaf.linguistic_types[about["LINGUISTIC_TYPE_REF"]]["CONSTRAINTS"] == "Included_In"
        assert spelled(*map(eaf.get_annotation_data_for_tier, (words, phones))) == expected


@pytest.mark.parametrize("form", ["eaf", "textgrid"])
def test_training_reads_the_utterances_and_not_the_phones(form):
    said = write_talk(6).words
    Path("talk.txt").write_text("Anna: {} {}\nBob: {} {}\nAnna: {} {}\n".format(*said))
    (path,) = kx.transcribe(
        CHAIN, "talk.wav", ".", kx.TranscribeOptions(align=True, format=form)
    ).values()
    assert "Bob - phones" in path.read_text()
    entries = SpeechSource(path, kx.TranscribeOptions()).entries()
    found = [(entry.speaker, entry.text.split()) for entry in entries]
    assert sorted(found) == sorted([("Anna", said[:2]), ("Bob", said[2:4]), ("Anna", said[4:])])


@pytest.mark.parametrize("table", ["", "<eps> 0\nSIL 1\n"])
def test_phones_without_names_get_no_tier(table, run):
    write_talk(3)
    if table:
        Path("vosk/graph/phones.txt").write_text(table)
    assert "get no tier" in "".join(run(f"{ALIGN} textgrid vosk talk.wav out"))
    assert list(tiers_of("out/talk.TextGrid")) == ["utterances", "words"]


@pytest.mark.parametrize(("count", "share"), [(3, 1.0), (60, 0.6)])
def test_refining_brings_the_words_nearer_to_their_true_times(count, share, run, monkeypatch):
    """The long recording gets several GMMs, and its phrases are cut within phones."""
    monkeypatch.setattr(refinement, "_TRAINING_FRAMES", 1000)
    monkeypatch.setattr(refinement, "_MOST_PHRASE_SEGMENTS", 20)
    speech = write_talk(count)
    run(f"{ALIGN} textgrid --refine false {CHAIN} talk.wav coarse")
    run(f"{ALIGN} textgrid {CHAIN} talk.wav fine")
    coarse, fine = (word_errors(f"{x}/talk.TextGrid", speech) for x in ("coarse", "fine"))
    assert fine.mean() < share * coarse.mean()
    tiers = tiers_of("fine/talk.TextGrid")
    assert spelled(tiers["words"], tiers["phones"]) == speech.words


@pytest.mark.parametrize("model", [CHAIN, GMM])
def test_jobs_give_the_times_that_threads_give(model, run):
    write_launcher()
    run(f"{ALIGN} textgrid {model} data/some threads")
    run(f"{ALIGN} textgrid {model} data/some jobs --cmd", "./launch --mem 4G")
    names = [path.name for path in Path("threads").glob("*.TextGrid")]
    assert len(names) == 3
    assert [tiers_of(f"jobs/{x}") for x in names] == [tiers_of(f"threads/{x}") for x in names]


@pytest.mark.usefixtures("jobs_in_process")
@pytest.mark.parametrize("is_sat", [False, True])
def test_a_gmm_gives_the_phones_of_the_stage_align(is_sat, run):
    """A SAT system aligns with final.alimdl, which is here the stage's GMM."""
    run("align --nj 1 data/some data/lang exp/mono exp/ali")
    transitions, gmm = kx.read_model("exp/mono/final.mdl")
    if is_sat:
        shutil.copy("exp/mono/final.mdl", "exp/mono/final.alimdl")
        moved = kx.Gmm.from_moments(gmm.offsets, gmm.weights, -gmm.means, gmm.variances)
        write_model("exp/mono/final.mdl", transitions, moved)
    run(f"{ALIGN} textgrid {GMM} data/some out")
    names = dict(
        line.split()[::-1] for line in Path("data/lang/phones.txt").read_text().splitlines()
    )
    for key, alignment in read_jobs("exp/ali", "ali.*.gz", kx.ALIGNMENT).items():
        expected = [
            names[str(phone)].partition("_")[0] for phone in transitions.ids.phone[alignment]
        ]
        found = ["SIL"] * len(expected)
        for start, end, name in tiers_of(f"out/{key}.TextGrid")["t00 - phones"]:
            found[round(100 * start) : round(100 * end)] = [name] * round(100 * (end - start))
        assert found == expected


def test_a_kaldi_directory_says_what_it_cannot_align(run, fails, monkeypatch):
    speech = write_talk(3)
    assert "name its lang with --lang" in fails(f"{ALIGN} txt exp/mono talk.wav out")
    other_graph = "--graph-dir exp/mono/graph stored/chain_improved/nrds"
    assert "HCLG.fst" in fails(f"{ALIGN} txt {other_graph} talk.wav out")
    monkeypatch.setattr(aligning, "_LONGEST_SECONDS", 1)
    assert "cut the recording into segments" in run(f"{ALIGN} txt {GMM} talk.wav out").err
    assert Path("out/talk.txt").read_text().split() == speech.words


def test_another_lexicon_counts_as_another_model():
    Path("words").write_text("mure\n")
    kx.adapt_lm("vosk", "more_words", kx.AdaptLmOptions(words="words"))
    shutil.copytree("vosk", "copy")
    first, copy, other = (
        find_aligner(name, Path(), kx.TranscribeOptions(align=True)).digest()
        for name in ("vosk", "copy", "more_words")
    )
    assert first == copy != other
