"""What few networks have, against Kaldi's outputs for them."""

from pathlib import Path

import numpy as np
import pytest
from chain_models import edit, load, probe, probe_inputs, unpack_variants
from numpy.testing import assert_allclose

import kaldi_ext as kx
from kaldi_ext.nnet3.chunks import run_in_chunks
from kaldi_ext.nnet3.computation import Computation
from kaldi_ext.nnet3.operations import NumpyOperations

MODEL = Path("exp/chain/cnn/final.mdl")
OPTIONAL_FRAMES = b"<RequiredTimeOffsets> [ -1 0 1 ]", b"<RequiredTimeOffsets> [ 0 ]"


@pytest.fixture(autouse=True)
def text_model(chain_recipe):
    unpack_variants()
    MODEL.write_bytes(Path("probe/cnn.txt").read_bytes())


def test_a_convolution_takes_zeros_for_frames_that_it_does_not_require():
    edit(MODEL, *OPTIONAL_FRAMES)
    model = load(MODEL)
    assert np.abs(probe("optional_frames") - probe("cnn")).max() > 0.1
    assert_allclose(model.input_scores(probe_inputs()), probe("optional_frames"), atol=1e-3)
    short = probe_inputs(40)
    first, second = model.network([short, probe_inputs()])
    assert_allclose(first, model.input_scores(short), atol=1e-4)
    assert_allclose(second, probe("optional_frames"), atol=1e-3)


def test_it_does_so_at_the_edges_of_each_of_kaldis_chunks():
    edit(MODEL, *OPTIONAL_FRAMES)
    inputs = probe_inputs()
    is_odd_chunk = np.arange(len(inputs["ivector"])) // 30 % 2 == 1
    inputs["ivector"][is_odd_chunk] += 1e-6  # a new i-vector starts a chunk
    network = Computation(load(MODEL).file.nnet, 3, NumpyOperations())
    expected = probe("optional_frames_in_chunks")
    assert_allclose(run_in_chunks(network, inputs, {}), expected, atol=1e-3)


def test_replace_index_may_apply_to_a_layer_on_the_ivector():
    edit(MODEL, b"ReplaceIndex(ivector, t, 0)", b"ReplaceIndex(ivector, x, 0)")
    edit(MODEL, b", ivector-batchnorm)", b", ReplaceIndex(ivector-batchnorm, t, 0))")
    assert_allclose(load(MODEL).input_scores(probe_inputs()), probe("replaced_later"), atol=1e-3)


def test_replace_index_on_the_features_is_refused_for_what_it_is():
    edit(MODEL, b"Append(idct-batchnorm,", b"Append(ReplaceIndex(idct-batchnorm, t, 0),")
    with pytest.raises(kx.KaldiExtError, match="time of idct-batchnorm, which changes with the f"):
        load(MODEL)


def test_the_closing_token_of_old_affine_layers_lacks_its_slash():
    edit(MODEL, b"</NaturalGradientAffineComponent>", b"<NaturalGradientAffineComponent>")
    assert_allclose(load(MODEL).input_scores(probe_inputs()), probe("cnn"), atol=1e-3)


def test_an_online_directory_has_the_features_and_ivectors_of_kaldis_online_decoder():
    """Its conf has a shorter window of CMVN, and other settings of the extractor."""
    Path("tdnnf_online/ivector_extractor/online_cmvn.conf").write_text("")  # Kaldi reads conf's
    front_end = load("tdnnf_online", graph_dir="exp/chain/tree/graph").front_end
    assert_allclose(front_end.inputs(probe("mfcc"))["input"], probe("online_features"), atol=2e-3)
    ivectors = front_end.extractor.extract(probe("mfcc"), None)
    assert_allclose(ivectors, probe("online_ivectors"), atol=1e-3)
