"""The first encoder models that were stored keep opening, with the same scores.

data/models/make_encoder.py wrote the archive. Never rewrite it.
"""

import tarfile
from pathlib import Path

import numpy as np
import pytest
from factories import read_archive

import kaldi_ext as kx
from kaldi_ext.acoustic.encoder import hub

ARCHIVE = Path(__file__).parents[1] / "data/models/encoders1.tar.xz"
pytestmark = pytest.mark.parametrize("name", ["convolutional", "ctc"])


@pytest.fixture(autouse=True)
def _in_archive(tmp_path, monkeypatch):
    with tarfile.open(ARCHIVE) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path / "stored")


def test_it_gives_the_scores_that_it_gave(name, monkeypatch):
    monkeypatch.setattr(hub, "has_quick_bfloat16", lambda _: False)  # as they were stored
    kx.prepare(["speech"], "data")
    kx.compute_feats("data", name, "ark:rows")
    kx.compute_likes(name, "ark:rows", "ark:likes")
    (found,) = read_archive("likes", kx.MATRIX).values()
    (expected,) = read_archive(f"{name}.likes", kx.MATRIX).values()
    np.testing.assert_allclose(found, expected, atol=0.002 * np.ptp(expected))


def test_it_recognises_before_and_after_it_gets_a_new_word(name):
    Path("words").write_text("mure\n")
    kx.adapt_lm(name, "new", kx.AdaptLmOptions(words="words"))
    assert [result.wer for result in kx.evaluate("speech", [name, "new"])] == [0, 0]
