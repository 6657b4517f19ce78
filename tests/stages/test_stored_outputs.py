"""The Vosk folders, labels and transcripts that 4f04ec7 wrote keep opening, whole.

data/models/make_vosk.py wrote the archive, through the commands alone. Never rewrite it.
"""

import json
import tarfile
from pathlib import Path

import pytest
import voices
from adapting import QUICK, summary_of
from chain_models import NEW_VOICE, contents

import kaldi_ext as kx
from kaldi_ext.corpora.speech import SpeechSource

ARCHIVE = Path(__file__).parents[1] / "data/models/4f04ec7.tar.xz"
LABELS = "stored/taught/adaptation/labels.tsv"


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with tarfile.open(ARCHIVE) as archive:
        archive.extractall(filter="data")
    voices.write_folder(Path("new_speech"), 3, seed=50, formant_scale=NEW_VOICE)


def timed_words(path):
    segments = json.loads(Path(path).read_text())["segments"]
    return [(x["word"], x["start"], x["end"]) for segment in segments for x in segment["words"]]


def test_a_folder_with_pieces_gives_the_words_and_times_that_it_gave(run):
    assert "@@" in Path("stored/pieces/graph/words.txt").read_text()
    run("transcribe --format json stored/pieces new_speech out")
    for name in "000.json", "001.json", "002.json":
        assert timed_words(f"out/{name}") == timed_words(f"stored/transcripts/{name}")


def test_a_folder_with_pieces_takes_new_words_and_keeps_its_own(run):
    Path("words").write_text("lomive")
    run("adapt-lm --words words stored/pieces new")
    old, new = (
        Path(x, "graph/words.txt").read_text().split()[::2] for x in ("stored/pieces", "new")
    )
    assert {"lomive", *(word for word in old if word[0].isalpha())} <= set(new)
    assert kx.evaluate("new_speech", ["new"])[0].wer == 0


def test_json_transcripts_give_their_words_and_find_their_audio():
    recordings = SpeechSource(Path("stored/transcripts")).read(Path("scratch"))
    said = [" ".join(words) for words, _ in voices.sentences(3, 50, NEW_VOICE)]
    assert [item.text for item in recordings] == said
    assert kx.evaluate("stored/transcripts", ["stored/pieces"])[0].wer == 0


def test_labels_give_their_words_their_teacher_and_their_audio():
    recordings = list(SpeechSource(Path(LABELS)).read(Path("scratch")))
    said = [(" ".join(words), "vosk") for words, _ in voices.sentences(3, 20)]
    assert [(item.text, item.teacher) for item in recordings] == said
    assert kx.evaluate(LABELS, ["stored/taught"])[0].wer == 0


def test_a_folder_with_labels_is_adapted_to_them_and_passes_none_on(run):
    before = contents("stored")
    run(QUICK, "stored/taught", LABELS, "new")
    assert summary_of("new")["training"]["utterances"] == 3
    assert contents("stored") == before
    assert [name for name in contents("new") if name.endswith((".wav", ".tsv", ".html"))] == []
