from pathlib import Path

import numpy as np
import pytest
import soundfile
from factories import read_archive
from scipy.signal import lfilter

import kaldi_ext as kx
from kaldi_ext.features.front_end import FeatureExtractor

CONFIGS = {
    "default": "",
    "c0": "--use-energy=false --htk-compat=true --cepstral-scale=10 --high-freq=-200",
    "short": "--lpc-order=9 --num-ceps=8 --num-mel-bins=15 --compress-factor=0.5"
    " --cepstral-lifter=0 --raw-energy=false",
}


def extractor(options):
    Path("plp.conf").write_text("\n".join(["--dither=0", *options.split()]))
    return FeatureExtractor("plp", Path("plp.conf"))


@pytest.fixture(autouse=True)
def _in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", CONFIGS)
def test_plp_is_kaldis(name, kaldi_output):
    noise = np.random.default_rng(0).normal(0, 300, 1600)
    samples = lfilter([1], [1, -1.5, 0.9], noise).astype(np.int16)
    soundfile.write("a.wav", samples, 16000)
    ours = extractor(CONFIGS[name]).compute(samples.astype(np.float32))
    command = "compute-plp-feats --config=plp.conf 'scp:echo a a.wav |' ark:-"
    expected = read_archive(kaldi_output(f"plp_{name}", command), kx.MATRIX)["a"]
    np.testing.assert_allclose(ours, expected, atol=2e-3)


def test_silence_and_less_than_a_frame():
    assert np.isfinite(extractor("").compute(np.zeros(800, np.float32))).all()
    assert extractor("").compute(np.zeros(80, np.float32)).shape == (0, 13)


def test_more_cepstra_than_the_order_gives_are_refused():
    with pytest.raises(kx.KaldiExtError, match="--lpc-order does not fit"):
        extractor("--num-ceps=14")
