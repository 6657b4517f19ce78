"""How a Vosk folder's front end joins its parts. test_agreement.py holds each against Kaldi."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from chain_models import probe
from numpy.testing import assert_allclose, assert_array_equal

from kaldi_ext.directories.vosk.folder import VoskFolder
from kaldi_ext.features.front_end import FrontEnd

pytestmark = pytest.mark.usefixtures("chain_recipe")


def vosks():
    return FrontEnd.read(VoskFolder.read(Path("vosk")).front_end_files)


def test_a_frame_gets_the_ivector_of_the_next_period():
    """Kaldi's stored i-vectors agree with Vosk's until their count of 10 is reached."""
    ivectors = vosks().inputs(probe("mfcc"))["ivector"]
    assert_allclose(ivectors[[0, 9, 10, 55]], probe("ivectors")[[1, 1, 2, 6]], atol=1e-4)


def test_silence_counts_a_thousandth_in_the_ivector():
    is_silence = np.arange(len(probe("mfcc"))) % 50 < 20
    ivectors = vosks().inputs(probe("mfcc"), is_silence)["ivector"]
    assert_allclose(ivectors[:80:10], probe("ivectors_weighted")[1:9], atol=1e-4)


def test_the_ivector_sees_neither_the_pitch_nor_the_networks_cmvn():
    samples = np.random.default_rng(0).normal(0, 1000, 8000).astype(np.float32)
    plain = vosks().inputs(vosks().features(samples))
    shutil.copy("vosk/ivector/global_cmvn.stats", "vosk/am")
    normalised = vosks().inputs(plain["input"])
    assert_allclose(normalised["input"], vosks().extractor.cmvn.apply(plain["input"]))
    assert_array_equal(normalised["ivector"], plain["ivector"])

    Path("vosk/am/global_cmvn.stats").unlink()
    Path("vosk/conf/pitch.conf").write_text("--sample-frequency=8000")
    with_pitch = vosks().inputs(vosks().features(samples))
    assert with_pitch["input"].shape[1] == 20 + 3
    assert_array_equal(with_pitch["input"][:, :20], plain["input"])
    assert_array_equal(with_pitch["ivector"], plain["ivector"])
