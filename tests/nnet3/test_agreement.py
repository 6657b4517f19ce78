"""Features, i-vectors, networks and graphs are what Kaldi's programs make of the same files."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from chain_models import load, probe, probe_inputs
from numpy.testing import assert_allclose, assert_array_equal

import kaldi_ext as kx
from kaldi_ext.corpora.audio.clips import decode
from kaldi_ext.features.front_end import FeatureExtractor, PitchExtractor, read_online_cmvn
from kaldi_ext.formats.fst import read_fst
from kaldi_ext.nnet3.chunks import run_in_chunks
from kaldi_ext.nnet3.computation import Computation
from kaldi_ext.nnet3.operations import NumpyOperations

pytestmark = pytest.mark.usefixtures("chain_recipe")

EXTRACTOR = Path("exp/nnet3/extractor")


def config(options):
    Path("test.conf").write_text("\n".join(options.split()))
    return Path("test.conf")


def samples(rate):
    return decode("probe/audio.wav", Path("audio.raw")).samples(rate)


@pytest.mark.parametrize(
    ("name", "kind", "options"),
    [
        ("mfcc", "mfcc", None),
        ("fbank", "fbank", "--sample-frequency=8000 --num-mel-bins=15 --snip-edges=false"),
        ("resampled", "mfcc", "--sample-frequency=6000 --allow-downsample=true"),
    ],
)
def test_spectra(name, kind, options):
    options = options or Path("conf/mfcc_hires.conf").read_text()
    spectra = FeatureExtractor(kind, config(options + " --dither=0"))
    assert_allclose(spectra.compute(samples(spectra.rate)), probe(name), atol=2e-3)


def test_digital_silence_gets_kaldis_dither():
    """Without it, each band has the floor of the logarithm, -15.9."""
    bands = FeatureExtractor("fbank", config("--sample-frequency=8000")).compute(
        np.zeros(8000, np.float32)
    )
    assert 3 < bands.mean() < 7


def test_mfccs_are_the_stated_function_of_the_bands():
    mfcc = FeatureExtractor("mfcc", config("--sample-frequency=8000 --use-energy=false"))
    fbank = FeatureExtractor("fbank", config("--sample-frequency=8000"))
    expected = mfcc.compute(samples(8000))
    assert_allclose(fbank.compute(samples(8000)) @ mfcc.from_bands, expected, atol=2e-3)


def test_pitch():
    pitch = PitchExtractor(config("--sample-frequency=8000 --delta-pitch-noise-stddev=0"))
    assert_allclose(pitch.compute(samples(8000)), probe("pitch"), atol=2e-3)


def test_online_cmvn():
    options = config("--cmn-window=100 --speaker-frames=100 --global-frames=30 --norm-vars=true")
    cmvn = read_online_cmvn(EXTRACTOR / "global_cmvn.stats", options)
    assert_allclose(cmvn.apply(probe("mfcc")), probe("cmvn"), atol=1e-4)


@pytest.mark.parametrize("name", ["ivectors", "ivectors_cmvn", "ivectors_weighted"])
def test_ivectors(name):
    extractor = replace(
        load("exp/chain/tdnnf").front_end.extractor,
        max_count=10.0,
        online_cmvn_iextractor=name == "ivectors_cmvn",
    )
    weights = dict(kx.read_table("ark:probe/weights.ark", kx.VECTOR))["u"]
    ivectors = extractor.extract(probe("mfcc"), weights if name == "ivectors_weighted" else None)
    assert_allclose(ivectors, probe(name), atol=1e-4)


@pytest.mark.parametrize("name", ["tdnnf", "tdnn", "cnn"])
def test_network_outputs(name):
    model = load(f"exp/chain/{name}")
    network = model.network
    assert_allclose(model.input_scores(probe_inputs()), probe(name), atol=1e-4)
    assert_allclose(network.scores(probe_inputs()), probe(name), atol=1e-4)
    in_numpy = Computation(network.nnet, network.subsampling, NumpyOperations())
    assert_allclose(run_in_chunks(in_numpy, probe_inputs(), {}), probe(name), atol=1e-4)


@pytest.mark.parametrize("name", ["tdnnf", "tdnn", "cnn"])
def test_utterances_of_a_batch_do_not_hear_each_other(name):
    network = load(f"exp/chain/{name}").network
    batch = [probe_inputs(frames) for frames in (100, 1, 41, 42)]
    for inputs, scores in zip(batch, network(batch), strict=True):
        assert_allclose(scores, network.scores(inputs), atol=1e-4)


def test_a_text_model_gives_the_binary_ones_outputs():
    Path("exp/chain/cnn/final.mdl").write_bytes(Path("probe/cnn.txt").read_bytes())
    assert_allclose(load("exp/chain/cnn").network.scores(probe_inputs()), probe("cnn"), atol=1e-3)


@pytest.mark.parametrize("name", ["vector", "aligned"])
def test_each_type_of_graph_reads_alike(name):
    expected = read_fst(Path("exp/chain/tree/graph/HCLG.fst"))
    for part, expected_part in zip(read_fst(Path(f"probe/{name}.fst")), expected, strict=True):
        assert_array_equal(part, expected_part)
