"""The folder of an encoder model as an ordinary model: moved, offline, and without its donor."""

import shutil
from pathlib import Path

import pytest

import kaldi_ext as kx


@pytest.fixture(autouse=True)
def moved(encoder_model, tmp_path, monkeypatch):
    for name in "model", "unseen":
        shutil.copytree(encoder_model / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")


def files_of(folder):
    return {x.relative_to(folder).as_posix() for x in Path(folder).rglob("*") if x.is_file()}


def test_adapt_lm_keeps_the_network_and_takes_no_stray_file():
    own = {name for name in files_of("model") if not name.startswith("adaptation/")}
    for name in "talk.wav", "graph/notes.doc":
        Path("model", name).write_text("private")
    Path("words").write_text("mimi\n")
    kx.adapt_lm("model", "new", kx.AdaptLmOptions(words="words"))
    assert {name for name in files_of("new") if not name.startswith("adaptation/")} == own
    for name in own - {"README"}:
        if not name.startswith(("graph/", "lang/")):
            assert Path("new", name).read_bytes() == Path("model", name).read_bytes()
    assert "mimi" in Path("new/graph/words.txt").read_text().split()
