"""The graphs of lattice-free MMI, its gradient, and soft tying."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import torch
import voices
from chain_models import lexicon_of, load, probe
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from kaldi_ext.formats.text import read_symbols
from kaldi_ext.graphs.supervision import START
from kaldi_ext.hmm import lfmmi
from kaldi_ext.hmm.chain_hmm import forward
from kaldi_ext.hmm.denominator import PhoneBigram
from kaldi_ext.hmm.viterbi import SearchGraph, viterbi
from kaldi_ext.methods.adaptation.deltas import ParameterDeltas
from kaldi_ext.methods.adaptation.optimiser import whiten
from kaldi_ext.methods.adaptation.training import Example, loss_gradients, plan
from kaldi_ext.nnet3.network import ChainNetwork
from kaldi_ext.types.output_layer import OutputTying

pytestmark = pytest.mark.usefixtures("chain_recipe")


def random_bigram(model):
    counts = (
        np.random.default_rng(0)
        .poisson(1, (lexicon_of(model).states.phone_limit,) * 2)
        .astype(float)
    )
    return PhoneBigram.estimate(
        lexicon_of(model).states, lexicon_of(model).graph.successors(), counts
    )


def transcript_of(model, text):
    return lexicon_of(model).graph.compile(
        [lexicon_of(model).word_ids[word] for word in text.split()]
    )


def unit_sequences(transcript, node=START):
    if node != START and transcript.is_final[node]:
        yield ()
    for target in transcript.targets[transcript.sources == node]:
        for rest in unit_sequences(transcript, target):
            yield (transcript.states[target], *rest)


@pytest.mark.parametrize("layout", ["vosk", "old_vosk"])
def test_a_transcript_has_each_pronunciation_once(layout):
    """The language model has two paths for these words: by their bigram, and by backing off."""
    model = load(layout)
    names = read_symbols("exp/chain/tdnnf/phones.txt")
    spoken = [
        " ".join(names[lexicon_of(model).states.phones[unit]] for unit in units)
        for units in unit_sequences(transcript_of(model, "ami lune"))
    ]
    expected = [
        f"{a}a_B m_I i_E {b}l_B u_I n_I e_E {c}".strip()
        for a, b, c in itertools.product(["", "SIL "], repeat=3)
    ]
    assert sorted(spoken) == sorted(expected)


def test_a_lang_gives_the_paths_that_kaldis_graph_has():
    from_graph = load("exp/chain/tdnnf")
    from_lang = load("exp/chain/tdnnf", lang="data/lang")
    for text in ["ami", "lune vino vino", *map(" ".join, itertools.pairwise(voices.WORDS))]:
        expected = sorted(unit_sequences(transcript_of(from_graph, text)))
        assert sorted(unit_sequences(transcript_of(from_lang, text))) == expected


def test_forward_and_viterbi_agree_with_a_list_of_all_paths():
    model = load("vosk")
    units = lexicon_of(model).states
    bigram = random_bigram(model)
    transcript = transcript_of(model, "ami")
    scores = np.random.default_rng(1).normal(0, 2, (7, units.num_pdfs))
    paths = []
    for sequence in map(list, unit_sequences(transcript)):
        weight = np.log(bigram.probabilities[[0, *units.phones[sequence[:-1]]], sequence]).sum()
        for starts in itertools.combinations(range(1, 7), len(sequence) - 1):
            pdfs = np.repeat(units.loop_pdfs[sequence], np.diff([0, *starts, 7]))
            pdfs[[0, *starts]] = units.forward_pdfs[sequence]
            paths.append(weight + scores[range(7), pdfs].sum())
    numerator = bigram.numerator(transcript)
    assert forward(numerator, np.exp(scores))[0] == pytest.approx(logsumexp(paths))
    graph = SearchGraph.of_supervision(transcript, units, np.log(numerator.weights))
    assert viterbi(graph, scores).score == pytest.approx(max(paths))


@pytest.mark.parametrize("layout", ["vosk", "old_vosk"])
def test_the_objective_cannot_pass_zero(layout):
    """Scores that climb the objective would find any path that the denominator lacks."""
    model = load(layout)
    bigram = random_bigram(model)
    numerator = bigram.numerator(transcript_of(model, "ami lune vino"))
    scores = np.zeros((20, lexicon_of(model).states.num_pdfs))
    for _ in range(300):
        scores += 3 * lfmmi.gradient(np.exp(scores), numerator, bigram.denominator)
    assert -2 < lfmmi.objective(scores, numerator, bigram.denominator) <= 0
    assert numerator.weights.min() > 0
    assert_allclose(bigram.probabilities.sum(axis=1)[bigram.probabilities.any(axis=1)], 1)


def test_words_that_cannot_fit_teach_nothing():
    model = load("vosk")
    bigram = random_bigram(model)
    numerator = bigram.numerator(transcript_of(model, "ami lune"))
    scores = np.zeros((5, lexicon_of(model).states.num_pdfs))
    assert lfmmi.objective(scores, numerator, bigram.denominator) == -np.inf
    assert not lfmmi.gradient(np.exp(scores), numerator, bigram.denominator).any()


def in_double_precision(nnet):
    def widened(value):
        return value.astype(np.float64) if isinstance(value, np.ndarray) else value

    components = {
        name: component._replace(fields={k: widened(v) for k, v in component.fields.items()})
        for name, component in nnet.components.items()
    }
    return replace(nnet, components=components)


@pytest.mark.parametrize("name", ["tdnnf", "cnn"])
def test_the_gradient_agrees_with_finite_differences(name):
    model = load(f"exp/chain/{name}")
    network = ChainNetwork(in_double_precision(model.network.nnet), 3)
    changes = ParameterDeltas(
        network.nnet, network.trainable, OutputTying([lexicon_of(model).states.base_phones])
    )
    bigram = random_bigram(model)
    inputs = model.front_end.inputs(probe("mfcc")[:90])
    inputs = {name: frames.astype(np.float64) for name, frames in inputs.items()}
    example = Example(inputs, transcript_of(model, "rive oli"))

    def objective():
        scores = network.scores(inputs, changes.parameters())
        return lfmmi.objective(scores, bigram.numerator(example.transcript), bigram.denominator)

    parameters = changes.parameters()
    leaves = {key: value.detach().requires_grad_() for key, value in parameters.items()}
    gradients = loss_gradients(network, leaves, bigram, [example])
    torch.autograd.backward(list(parameters.values()), gradients)
    torch.manual_seed(0)
    for variable, _, _ in changes.variables:
        step = 1e-8 * torch.randn_like(variable)
        variable.data = step
        higher = objective()
        variable.data = -step
        lower = objective()
        variable.data = 0 * step
        assert (lower - higher) / 2 == pytest.approx(float((variable.grad * step).sum()), rel=1e-4)


@pytest.mark.parametrize("tied", [True, False])
def test_tying_moves_a_pdf_that_was_not_heard_with_its_phone(tied):
    model = load("vosk")
    phones = lexicon_of(model).states.base_phones
    changes = ParameterDeltas(
        model.network.nnet, ["output.affine"], OutputTying([phones]) if tied else None
    )
    key = "output.affine", "LinearParams"
    heard = np.flatnonzero(phones == np.bincount(phones).argmax())[0]
    before = changes.parameters()[key]
    before[heard].sum().backward()
    for variable, rate, _ in changes.variables:
        if variable.grad is not None and variable.grad.any():
            variable.data += rate * variable.grad / variable.grad.square().mean().sqrt()
    moved = (changes.parameters()[key] - before).detach().norm(dim=1).numpy()
    siblings = moved[(phones == phones[heard]) & (np.arange(len(phones)) != heard)]
    strangers = moved[phones != phones[heard]]
    assert moved[heard] > siblings.max()
    if tied:
        assert siblings.min() > strangers.max()
        assert strangers.min() > 0
    else:
        assert siblings.max() == strangers.max() == 0


@pytest.mark.parametrize("shape", [(5, 9), (9, 5)])
def test_whitening_keeps_the_directions_and_evens_out_their_sizes(shape):
    left, _, right = np.linalg.svd(np.random.default_rng(0).normal(size=shape), full_matrices=False)
    matrix = torch.from_numpy(left * [8, 4, 2, 1, 0] @ right)
    assert_allclose(whiten(matrix), left * [1, 1, 1, 1, 0] @ right, atol=1e-3)


def test_a_plan_uses_each_utterance_once_an_epoch_and_at_a_new_speed():
    steps = plan([1.0, 19.0, 3.0, 4.0, 5.0], (100, 90, 110), epochs=3, seed=0)
    draws = [(draw.utterance, draw.version) for step in steps for shard in step for draw in shard]
    assert sorted(draws) == list(itertools.product(range(5), range(3)))
