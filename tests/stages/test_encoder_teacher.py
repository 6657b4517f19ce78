"""An encoder model as the teacher of a small Vosk model."""

import shutil
from pathlib import Path

import pytest
import voices
from adapting import rows_of
from chain_models import unpack_recipe

import kaldi_ext as kx

pytestmark = pytest.mark.usefixtures("jobs_in_process")


@pytest.fixture(autouse=True)
def hidden(encoder_model, tmp_path, monkeypatch):
    """The true words of the recordings in `raw`, by their names. `speech` has its text."""
    monkeypatch.chdir(unpack_recipe(tmp_path / "recipe"))
    shutil.copytree(encoder_model / "model", "teacher")
    voices.write_folder(Path("speech"), 30, seed=5)
    words = {}
    for path in voices.write_folder(Path("raw"), 5, seed=6).glob("*.txt"):
        words[path.stem] = path.read_text().lower().strip(".\n")
        path.unlink()
    return words


def check_labels(model, hidden):
    header, *rows = rows_of(f"{model}.report/labels.tsv")
    assert {Path(row[0]).stem: row[header.index("text")] for row in rows} == hidden
    assert {row[header.index("model_labelled_by")] for row in rows} == {"teacher"}


def test_train_nnet_learns_from_its_labels(hidden, run):
    printed = run("train-nnet --teacher teacher --more-data raw --epochs 1 vosk speech new").out
    assert "The teacher's labels take the word errors from" in printed
    check_labels("new", hidden)


def test_adapt_nnet_learns_from_its_labels(hidden):
    options = kx.AdaptNnetOptions(teacher="teacher", epochs=1, layers="output", verdict=False)
    kx.adapt_nnet("vosk", "raw", "new", options)
    check_labels("new", hidden)


def test_a_teacher_of_another_spelling_is_refused_before_the_training(fails, caplog):
    for path in Path("speech").glob("*.txt"):
        path.write_text(path.read_text().lower().translate(voices.ALPHABET), "utf-8")
    line = "train-nnet --teacher teacher --more-data raw vosk speech new"
    assert "character errors on a sample of the transcribed speech" in fails(line)
    assert "flat start" not in caplog.text
