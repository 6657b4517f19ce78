"""`train-nnet` with an encoder as its donor: a tiny, random Whisper learns the made-up language."""

import shutil

import pytest

import kaldi_ext as kx


@pytest.fixture(autouse=True)
def in_copy(encoder_model, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(encoder_model, tmp_path / "copy"))


def test_it_recognises_unseen_speech_without_its_donor():
    shutil.rmtree("whisper")
    (result,) = kx.evaluate("unseen", ["model"])
    assert result.wer < 20  # a guess among the 16 words has over 90
