"""The tutorials on networks, with tiny models and made-up speech in place of what they download.

The tutorial on GMMs is followed in stages/test_improve.py, whose other tests use what it leaves.
"""

import re
import runpy
import shutil
from itertools import pairwise, takewhile
from pathlib import Path

import numpy as np
import pympi
import pytest
import soundfile
import voices
from chain_models import NEW_VOICE, unpack_decodes, unpack_gmm_decode
from encoder_models import save_hearing_whisper
from factories import scale_acoustic_costs, word_error_rate
from tutorials import blocks, follow, without_figures
from voices import respelled

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.scoring.wer import sentence_errors

EGS = Path(__file__).parent.parent / "egs"

pytestmark = pytest.mark.usefixtures("chain_recipe")


def read_aloud(folder, count, seed):
    """One long recording, with its text as a person would type it."""
    texts, sounds = zip(*voices.sentences(count, seed, NEW_VOICE), strict=True)
    Path(folder).mkdir()
    soundfile.write(f"{folder}/reading.wav", np.concatenate(sounds), voices.RATE)
    typed = (" ".join(words).capitalize() + ".\n" for words in texts)
    Path(folder, "reading.txt").write_text("".join(typed))
    return [word for words in texts for word in words]


def test_ones_own_voice(capsys):
    shutil.make_archive("vosk-model-small-en-us-0.15", "zip", ".", "vosk")
    read_aloud("recordings", 24, seed=20)
    spoken = read_aloud("check", 16, seed=99)

    Path("names.txt").write_text("Rilo\n")

    printed = follow(blocks("vosk.md", "sh"), ".")
    assert "rilo" in Path("my-model/graph/words.txt").read_text().split()
    assert " --> " in Path("subtitles/reading.srt").read_text()
    shown = blocks("vosk.md", "text")[-1].splitlines()
    for start in "Training speech", "Word errors", "wrote":
        (line,) = [line for line in shown if line.startswith(start)]
        assert without_figures(line) in without_figures(printed)
    before, after = map(float, re.search(r"(\S+)% before, (\S+)% after", printed).groups())
    assert after < before / 2

    (program,) = blocks("vosk.md", "python")
    exec(program, {})
    assert sentence_errors(spoken, capsys.readouterr().out.split()).rate < before / 2


def write_half_done(speaker, seed):
    """A long recording whose every fourth annotation is empty. Returns the words of those."""
    texts, sounds = zip(*voices.sentences(24, seed), strict=True)
    soundfile.write(f"elan-files/{speaker}.wav", np.concatenate(sounds), voices.RATE)
    bounds = pairwise(np.cumsum([0, *map(len, sounds)]) * 1000 // voices.RATE)
    annotations = pympi.Eaf()
    annotations.add_tier(speaker)
    for number, ((start, end), words) in enumerate(zip(bounds, texts, strict=True)):
        typed = " ".join(respelled(words)) + "." if number % 4 else ""
        annotations.add_annotation(speaker, int(start), int(end), typed)
    annotations.to_file(f"elan-files/{speaker}.eaf")
    return [word for words in texts[::4] for word in respelled(words)]


def test_a_new_language_from_half_done_elan_files_to_filled_ones():
    save_hearing_whisper("openai/whisper-small")  # a folder goes before a name on the hub
    Path("elan-files").mkdir()
    spoken = write_half_done("Anna", 1)
    write_half_done("Boris", 2)

    printed = follow(blocks("new-language.md", "sh"), ".")
    for line in blocks("new-language.md", "text")[-1].splitlines():
        assert without_figures(line) in without_figures(printed)
    filled = pympi.Eaf("elan-files/Anna.eaf")
    drafts = sorted(filled.get_annotation_data_for_tier("Anna - kaldi-ext draft"))
    heard = " ".join(text for _, _, text, *_ in drafts)
    assert sentence_errors(spoken, heard.split()).rate < 20


def test_the_tutorials_files_lose_only_the_text_of_every_third():
    for number in "123":
        Path("chapter", number).mkdir(parents=True)
        Path(f"chapter/{number}/{number}.mp4").write_text(number)
        Path(f"chapter/{number}/{number}.eaf").write_text("<ANNOTATION_VALUE>ari</>")
    half_done = runpy.run_path(str(EGS / "field_speech/local/half_done.py"))["half_done"]
    half_done(Path("chapter"), Path("files"))
    typed = [Path(f"files/{number}.eaf").read_text() for number in "123"]
    assert typed == ["<ANNOTATION_VALUE>ari</>"] * 2 + ["<ANNOTATION_VALUE></>"]
    assert Path("files/3.mp4").read_text() == "3"
    with pytest.raises(SystemExit, match="may hold your corrections"):
        half_done(Path("chapter"), Path("files"))


@pytest.fixture
def baseline(chain_recipe):
    """What the recipe leaves. Its lattices have no acoustic scores: any gain is the network's."""
    unpack_decodes()
    unpack_gmm_decode()
    scale_acoustic_costs(Path("exp/mono/decode_test"), 0)
    shutil.rmtree("data/dev")
    for source, copy in (
        ("data/test", "data/dev"),
        ("exp/mono", "exp/tri3_ali"),
        ("exp/mono", "exp/tri3"),
        ("exp/mono/decode_test", "exp/tri3/decode_dev"),
        ("vosk", "openai/whisper-base"),  # a folder goes before a name on the hub
    ):
        shutil.copytree(source, copy)


@pytest.mark.usefixtures("baseline")
def test_borrowing_until_the_search():
    commands = takewhile(lambda block: " decode " not in block, blocks("borrowing.md", "sh"))
    printed = follow(commands, ".")
    assert word_error_rate("exp/whisper/decode_test") < 5
    (shown,) = [block for block in blocks("borrowing.md", "text") if "old lattices" in block]
    assert without_figures(shown.splitlines()[1]) in without_figures(printed)


@pytest.mark.usefixtures("kaldi", "baseline")
def test_borrowing_with_kaldis_search():
    table = follow(blocks("borrowing.md", "sh"), ".").splitlines()[-5:-1]
    (shown,) = [block for block in blocks("borrowing.md", "text") if "oracle" in block]
    shown = shown.splitlines()[:4]
    assert list(map(without_figures, table)) == list(map(without_figures, shown))
    assert "<mark>" in Path("report.html").read_text()


def test_ones_own_language_is_spelled_by_its_letters(monkeypatch):
    monkeypatch.syspath_prepend(EGS / "common")
    make_manifests = runpy.run_path(EGS / "own_language/local/make_manifests.py")["main"]
    for name, text in ("train", "Don't, भाषा!"), ("dev", "unseen"), ("test", "unheard"):
        folder = voices.write_folder(Path("mine", name, "anna"), 1, seed=0)
        (folder / "000.txt").write_text(text, "utf-16")
    Path("mine/sentences.txt").write_text("Où\r\n...\r\n", "utf-8")
    make_manifests(Path("mine"), Path("made"))
    assert Path("made/local/sentences").read_text("utf-8") == "0 don't भाषा\n1 où\n"
    letters = Path("made/local/letters").read_text("utf-8")
    assert letters == "don't d o n t\noù o ù\nभाषा भ ा ष ा\n"

    Path("mine/test/anna/000.txt").write_text("room 25")
    with pytest.raises(KaldiExtError, match=r"000\.txt:1: write '25' in letters"):
        make_manifests(Path("mine"), Path("made"))
    Path("mine/dev/anna/000.mp3").touch()
    with pytest.raises(KaldiExtError, match=r"000\.mp3: expected"):
        make_manifests(Path("mine"), Path("made"))
