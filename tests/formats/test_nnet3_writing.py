"""An nnet3 model written whole: unchanged, and with another output layer and transition model."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import voices
import vosk
from chain_models import lexicon_of, load, probe_inputs
from numpy.testing import assert_allclose, assert_array_equal

import kaldi_ext as kx
from kaldi_ext.formats.nnet3_model import read_nnet_file, write_nnet_file
from kaldi_ext.types.transitions import TransitionModel

pytestmark = pytest.mark.usefixtures("chain_recipe")

BINARY_AND_TEXT = ["exp/chain/tdnnf/final.mdl", "probe/cnn.txt"]
SPARE_PDFS = 7
SECOND_BRANCH = b"""\
component-node name=extra component=output.affine input=prefinal-chain.batchnorm2
output-node name=output-xent input=IfDefined(extra) objective=linear
output-node name=output """


@pytest.mark.parametrize("path", BINARY_AND_TEXT)
def test_a_model_written_unchanged_has_the_same_bytes(path):
    file = read_nnet_file(path)
    fields = file.nnet.components["output.affine"].fields
    parameters = {("output.affine", name): fields[name] for name in ("LinearParams", "BiasParams")}
    write_nnet_file("same.mdl", file, parameters)
    assert Path("same.mdl").read_bytes() == Path(path).read_bytes()

    write_nnet_file("other.mdl", file, {key: 2 * value for key, value in parameters.items()})
    written = read_nnet_file("other.mdl").nnet.components["output.affine"].fields
    for (_, name), value in parameters.items():
        assert_array_equal(written[name], 2 * value)


def with_spare_pdfs(file):
    """The same recogniser, with every pdf moved up to make room for some that nothing uses."""
    old = file.transitions
    tuples = old.tuples + np.array([0, 0, SPARE_PDFS, SPARE_PDFS], np.int32)
    fields = file.nnet.components["output.affine"].fields
    layer = {
        ("output.affine", name): np.concatenate([0 * fields[name][:SPARE_PDFS], fields[name]])
        for name in ("LinearParams", "BiasParams")
    }
    transitions = TransitionModel(old.topology, tuples, old.log_probs)
    return file.without_unused_nodes().with_parameters(layer).with_transitions(transitions)


@pytest.mark.parametrize("path", BINARY_AND_TEXT)
def test_another_output_layer_and_transition_model(path):
    model = Path("exp/chain/tdnnf/final.mdl")
    model.write_bytes(Path(path).read_bytes())
    before = load(model).input_scores(probe_inputs())
    write_nnet_file(model, with_spare_pdfs(read_nnet_file(model)))
    changed = load(model)
    assert lexicon_of(changed).states.num_pdfs == before.shape[1] + SPARE_PDFS
    assert_allclose(changed.input_scores(probe_inputs())[:, SPARE_PDFS:], before, atol=1e-5)


def test_nodes_and_components_that_the_output_does_not_need_are_removed():
    original = Path("vosk/am/final.mdl").read_bytes()
    Path("two.mdl").write_bytes(original.replace(b"output-node name=output ", SECOND_BRANCH))
    write_nnet_file("one.mdl", read_nnet_file("two.mdl").without_unused_nodes())
    assert Path("one.mdl").read_bytes() == original

    Path("short.mdl").write_bytes(original.replace(b"input=output.affine", b"input=tdnn1.relu"))
    write_nnet_file("short.mdl", read_nnet_file("short.mdl").without_unused_nodes())
    assert list(read_nnet_file("short.mdl").nnet.components)[-1] == "tdnn1.relu"


def test_stock_vosk_hears_the_same_with_the_rewritten_model():
    words, samples = next(iter(voices.sentences(1, 99, 1.0)))
    write_nnet_file("vosk/am/final.mdl", with_spare_pdfs(read_nnet_file("vosk/am/final.mdl")))
    vosk.SetLogLevel(-1)
    recogniser = vosk.KaldiRecognizer(vosk.Model("vosk"), voices.RATE)
    recogniser.AcceptWaveform((samples * 32768).astype(np.int16).tobytes())
    assert json.loads(recogniser.FinalResult())["text"].split() == list(words)


@pytest.mark.parametrize("path", BINARY_AND_TEXT)
def test_stock_kaldi_runs_a_model_with_other_sizes(path, kaldi):
    """Of the output layer, and of the text model's last hidden one."""
    file = with_spare_pdfs(read_nnet_file(path))
    if path.endswith(".txt"):
        old = {name: component.fields for name, component in file.nnet.components.items()}
        narrower = {
            ("tdnnf3.affine", "LinearParams"): old["tdnnf3.affine"]["LinearParams"][:20],
            ("tdnnf3.affine", "BiasParams"): old["tdnnf3.affine"]["BiasParams"][:20],
            ("tdnnf3.batchnorm", "StatsMean"): old["tdnnf3.batchnorm"]["StatsMean"][:20],
            ("tdnnf3.batchnorm", "StatsVar"): old["tdnnf3.batchnorm"]["StatsVar"][:20],
            ("tdnnf3.batchnorm", "BlockDim"): 20,
            ("output.affine", "LinearParams"): old["output.affine"]["LinearParams"][:, :20],
        }
        sized = [name for name in old if name.startswith("tdnnf3") and "Dim" in old[name]]
        file = file.with_parameters(narrower | {(name, "Dim"): 20 for name in sized})
    write_nnet_file("exp/chain/tdnnf/final.mdl", file)
    info = kaldi("""
        nnet3-am-info exp/chain/tdnnf/final.mdl
        nnet3-compute --use-gpu=no --frame-subsampling-factor=3 --ivectors=ark:probe/ivector.ark \\
          exp/chain/tdnnf/final.mdl ark:probe/mfcc.ark ark:scores.ark""")
    assert int(re.search(rb"num-pdfs: (\d+)", info)[1]) == file.transitions.num_pdfs
    scores = dict(kx.read_table("ark:scores.ark", kx.MATRIX))["u"]
    assert_allclose(load("exp/chain/tdnnf").input_scores(probe_inputs()), scores, atol=1e-3)
