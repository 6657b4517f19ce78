"""A model of a language with tones, length, clitics and capitals, through every command."""

import json
import shutil
from contextlib import chdir
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import soundfile
import voices
from chain_models import NEW_VOICE, unpack_recipe

import kaldi_ext as kx

SPELLING = str.maketrans(
    dict(zip("aeioulmnrv", "a˥ a˩ i: ọ̀ u³ t͡s T t \u02bc 7".split(), strict=True))  # noqa: SIM905
)
NEW_WORDS = ["mila", "vuna"]  # in no transcript


def spelled(words):
    """The words as they are typed. Those in -ri and -la end in a clitic."""
    clitics = (word.replace("ri", "=ri") if word[0] != "r" else word for word in words)
    return [word.replace("la", "=la").translate(SPELLING) for word in clitics]


def write_speech(folder, sentences):
    Path(folder).mkdir()
    for number, (words, samples) in enumerate(sentences):
        soundfile.write(f"{folder}/{number}.wav", samples, voices.RATE)
        Path(f"{folder}/{number}.txt").write_text(", ".join(spelled(words)) + ".", "utf-8")


@pytest.fixture(scope="session")
def tonal(built_once):
    def build(root):
        with chdir(unpack_recipe(root)):
            write_speech("speech", voices.sentences(34, 1, NEW_VOICE))
            kx.train_nnet("vosk", "speech", "new", kx.TrainNnetOptions(verdict=False, epochs=8))
            random = np.random.default_rng(0)
            rows = [["lune", word] for word in NEW_WORDS]
            write_speech("unseen", [(x, voices.speak(x, random, NEW_VOICE)) for x in rows])

    return built_once("tonal", build)


@pytest.fixture(autouse=True)
def in_copy(tonal, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(tonal, tmp_path / "copy"))


def drafts(folder):
    return [path.read_text("utf-8").split() for path in sorted(Path(folder).glob("?.txt"))]


def test_drafts_are_spelled_as_typed_and_a_swapped_tone_is_an_error(run):
    sentences = list(voices.sentences(3, 50, NEW_VOICE))
    write_speech("more", sentences)
    run("transcribe new more out")
    assert drafts("out") == [spelled(words) for words, _ in sentences]
    assert kx.evaluate("more", ["new"])[0].wer == 0
    for path in Path("more").glob("*.txt"):
        path.write_text(path.read_text("utf-8").translate(str.maketrans("˥˩", "˩˥")), "utf-8")
    has_tone = [bool({*"ae"} & {*word}) for words, _ in sentences for word in words]
    assert kx.evaluate("more", ["new"])[0].wer == pytest.approx(100 * np.mean(has_tone), abs=0.01)


def test_phrases_and_alignment_take_any_word(run):
    expected = [spelled(["lune", word]) for word in NEW_WORDS]
    Path("phrases.txt").write_text("\n".join(map(" ".join, expected)), "utf-8")
    run("transcribe --phrases phrases.txt new unseen out")
    assert drafts("out") == expected
    with kx.open_recogniser("new", phrases="phrases.txt") as recogniser:
        words = recogniser.recognise(*soundfile.read("unseen/0.wav"))
    assert [word.text for word in words] == expected[0]
    run("transcribe --align true --format json new unseen aligned")
    (segment,) = json.loads(Path("aligned/0.json").read_bytes())["segments"]
    assert [word["confidence"] > 0.3 for word in segment["words"]] == [True, True]


def test_adapted_models_take_any_word_and_keep_the_rules(run):
    Path("words.txt").write_text("\n".join(spelled(NEW_WORDS)), "utf-8")
    run("adapt-lm --words words.txt new named")
    assert kx.evaluate("unseen", ["named"])[0].wer == 0
    run("adapt-nnet --epochs 1 --layers output --verdict false new unseen adapted")
    for name in "orthography.json", "graph/HCLr.fst":
        assert Path("adapted", name).read_bytes() == Path("new", name).read_bytes()


def test_a_teacher_may_write_words_that_the_model_lacks(run):
    words = ["".join(letters) for letters in product("mv", "aiu", "nm", "ou")]
    Path("words.txt").write_text("\n".join(spelled(words)), "utf-8")
    run("adapt-lm --only-text true --words words.txt new teacher")
    Path("raw").mkdir()
    for number, row in enumerate(np.reshape(words, (-1, 4))):
        samples = voices.speak(row, np.random.default_rng(number), NEW_VOICE)
        soundfile.write(f"raw/{number}.wav", samples, voices.RATE)
    quick = "--epochs 1 --layers output --verdict false --nj 1"
    assert "lacks" not in run(f"adapt-nnet {quick} --teacher teacher new raw taught").err
    assert "˥" in Path("taught.report/labels.tsv").read_text("utf-8")


@pytest.mark.parametrize("model", ["new", "kaldi"])
def test_the_rules_hold_in_info_and_in_a_recovered_kaldi_directory(model, run):
    sentences = list(voices.sentences(2, 50, NEW_VOICE))
    write_speech("more", sentences)
    if model == "kaldi":
        run("recover-tree new kaldi")
    assert f"unknown words: 2\n  {spelled(NEW_WORDS)[0]} 1\n" in run(f"info {model} unseen").out
    run(f"transcribe {model} more out")
    assert drafts("out") == [spelled(words) for words, _ in sentences]
    assert kx.evaluate("more", [model])[0].wer == 0


def test_a_folder_without_the_record_follows_the_rules_of_ordinary_text(fails):
    Path("new/orthography.json").unlink()
    Path("phrases.txt").write_text("Ma˥ta", "utf-8")
    assert "the model lacks: ma " in fails("transcribe --phrases phrases.txt new unseen out")
