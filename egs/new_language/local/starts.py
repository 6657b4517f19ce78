"""Other starts for a new language's network than train-nnet's, for controls.py."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import softmax

from kaldi_ext.acoustic.chain_model import ChainModel
from kaldi_ext.acoustic.encoder.hub import HubEncoder
from kaldi_ext.arrays import stretched
from kaldi_ext.estimation.descent import Adam
from kaldi_ext.hmm import lfmmi
from kaldi_ext.hmm.chain_hmm import forward_backward
from kaldi_ext.hmm.denominator import PhoneBigram
from kaldi_ext.methods.adaptation.deltas import LearningRates, ParameterDeltas
from kaldi_ext.methods.adaptation.optimiser import Optimiser, Variable
from kaldi_ext.methods.flat_start.first_layer import STEPS
from kaldi_ext.nnet3.bottleneck import SplitNetwork
from kaldi_ext.nnet3.components import BIAS_FIELD, MATRIX_FIELD
from kaldi_ext.nnet3.computation import Computation
from kaldi_ext.nnet3.layers import up_to
from kaldi_ext.nnet3.network import ChainNetwork
from kaldi_ext.nnet3.operations import NumpyOperations
from kaldi_ext.nnet3.utterances import run_whole
from kaldi_ext.training.chain.examples import AlignedExample, SpeechExamples
from kaldi_ext.types.nnet3 import OUTPUT, Node

MOST_UTTERANCES = 400
WHISPER = "openai/whisper-base"
WHISPER_LAYER = "6"
WHISPER_EPOCHS = 3


class AlignedFrames(NamedTuple):
    """counts: (pdfs,).  means: (pdfs, dim), of the standardised last hidden layer.

    activations, occupancies: (frames, dim) and (frames, pdfs).
    """

    counts: np.ndarray
    means: np.ndarray
    activations: np.ndarray
    occupancies: np.ndarray


def examples_of(model: ChainModel, speech: Sequence[AlignedExample]) -> list:
    examples = SpeechExamples(speech[:MOST_UTTERANCES], model.front_end)
    return [examples.load(index, 0) for index in range(len(examples))]


def split(model: ChainModel) -> SplitNetwork:
    return SplitNetwork.of(model.file.nnet, model.subsampling)


def with_parameters(model: ChainModel, parameters: dict) -> ChainModel:
    return ChainModel.of(model.file.with_parameters(parameters), model.front_end, model.subsampling)


def with_rows(model: ChainModel, rows: np.ndarray) -> ChainModel:
    """rows: (pdfs, dim + 1), the output layer with its bias last."""
    top = model.trainable[-1]
    matrix = MATRIX_FIELD[model.file.nnet.components[top].kind]
    rows = rows.astype(np.float32)
    return with_parameters(model, {(top, matrix): rows[:, :-1], (top, BIAS_FIELD): rows[:, -1]})


def aligned_frames(
    model: ChainModel, speech: Sequence[AlignedExample], bigram: PhoneBigram
) -> AlignedFrames:
    network = split(model)
    layer = network.output_layer(1.0)
    activations, occupancies = [], []
    for inputs, transcript, _ in examples_of(model, speech):
        activations.append(run_whole(network.below, inputs))
        likelihoods = lfmmi.likelihoods_of(activations[-1] @ layer.matrix.T + layer.bias)
        occupancies.append(forward_backward(bigram.numerator(transcript), likelihoods)[1])
    frames, weights = np.vstack(activations), np.vstack(occupancies, dtype=np.float32)
    standard = (frames - frames.mean(axis=0)) / frames.std(axis=0)
    counts = weights.sum(axis=0)
    return AlignedFrames(counts, weights.T @ standard / (counts[:, None] + 1), frames, weights)


def tied_posteriors(donor: ChainModel, frames: AlignedFrames, letters: np.ndarray) -> np.ndarray:
    """Each row is the donor's rows, weighted by their mean posteriors in its letter's frames."""
    layer = split(donor).output_layer(1.0)
    posteriors = softmax(frames.activations @ layer.matrix.T + layer.bias, axis=1)
    by_letter = np.eye(letters.max() + 1)[letters].T @ (frames.occupancies.T @ posteriors) + 1e-9
    weights = by_letter / by_letter.sum(axis=1, keepdims=True)
    return (weights @ np.column_stack([layer.matrix, layer.bias]))[letters]


def flat_start(
    model: ChainModel,
    speech: Sequence[AlignedExample],
    bigram: PhoneBigram,
    groups: np.ndarray,
) -> np.ndarray:
    """As train-nnet's, but the pdfs of any `groups` share their rows."""
    examples = examples_of(model, speech)
    below = split(model).below
    activations = [run_whole(below, example.inputs) for example in examples]
    mean, stddev = np.vstack(activations).mean(axis=0), np.vstack(activations).std(axis=0)
    inputs = [np.pad((x - mean) / stddev, ((0, 0), (0, 1)), constant_values=1) for x in activations]
    numerators = [bigram.numerator(example.transcript) for example in examples]
    variables = np.zeros((groups.max() + 1, len(mean) + 1), np.float32)
    optimiser = Adam([variables])
    random = np.random.default_rng(0)
    for step in range(1, STEPS + 1):
        gradient = np.zeros_like(variables)
        for index in random.integers(len(examples), size=8):
            scores = inputs[index] @ variables[groups].T
            likelihoods = lfmmi.likelihoods_of(scores)
            by_scores = lfmmi.gradient(likelihoods, numerators[index], bigram.denominator)
            by_rows = (5e-5 * scores - by_scores).astype(np.float32).T @ inputs[index]
            np.add.at(gradient, groups, by_rows)
        optimiser.update([gradient], [3e-3], min(1, 2 * (1 - (step - 1) / STEPS)), step)
    matrix = variables[groups, :-1] / stddev
    return np.column_stack([matrix, variables[groups, -1] - matrix @ mean])


def scrambled(model: ChainModel, speech: Sequence[AlignedExample]) -> ChainModel:
    """Random hidden weights of the donor's sizes, and batch normalisation that suits them."""
    random = np.random.default_rng(0)
    parameters = {}
    for name in model.trainable[:-1]:
        kind, fields = model.file.nnet.components[name]
        for field in {MATRIX_FIELD[kind], BIAS_FIELD} & fields.keys():
            spread = 0 if field == BIAS_FIELD else fields[field].std()
            shape = fields[field].shape
            parameters[name, field] = spread * random.standard_normal(shape, np.float32)
    model = with_parameters(model, parameters)
    examples = examples_of(model, speech[:20])
    for name, node in model.file.nnet.nodes.items():
        nnet = model.file.nnet
        if node.component and nnet.components[node.component].kind == "BatchNorm":
            below = up_to(nnet, name)
            nodes = {x: own for x, own in below.nodes.items() if x != name}
            below = replace(below, nodes=nodes | {OUTPUT: Node(node.descriptor)})
            network = Computation(below, model.subsampling, NumpyOperations())
            frames = np.vstack([run_whole(network, example.inputs) for example in examples])
            moments = {"StatsMean": frames.mean(axis=0), "StatsVar": frames.var(axis=0)}
            model = with_parameters(model, {(node.component, x): moments[x] for x in moments})
    return model


def taught_by_whisper(
    model: ChainModel, speech: Sequence[AlignedExample], rate: float
) -> ChainModel:
    """The hidden layers learn to predict a layer of Whisper, through a linear map."""
    examples = examples_of(model, speech)
    encoder = HubEncoder(WHISPER)
    below = split(model).below
    inputs, targets = [], []
    for item, example in zip(speech, examples, strict=False):
        (layer,) = encoder.run(item.utterance.clip.samples(encoder.rate), [WHISPER_LAYER])
        inputs.append(run_whole(below, example.inputs))
        targets.append(stretched(layer, len(inputs[-1])))
    mean, stddev = np.vstack(targets).mean(axis=0), np.vstack(targets).std(axis=0)
    targets = [(target - mean) / stddev for target in targets]
    padded = np.pad(np.vstack(inputs), ((0, 0), (0, 1)), constant_values=1)
    mapping = torch.tensor(np.linalg.lstsq(padded, np.vstack(targets))[0], requires_grad=True)

    network = ChainNetwork(below.nnet, below.subsampling)
    rates = LearningRates(*(rate * x for x in LearningRates()))
    deltas = ParameterDeltas(
        below.nnet, network.trainable, None, rates._replace(untied=rates.hidden)
    )
    optimiser = Optimiser([*deltas.variables, Variable(mapping, 0.001 * mapping.std().item())])
    order = np.random.default_rng(0).permutation(WHISPER_EPOCHS * len(examples)) % len(examples)
    batches = np.array_split(order, len(order) // 4)
    for step, batch in enumerate(batches):
        outputs = torch.cat(network([examples[n].inputs for n in batch], deltas.parameters()))
        wanted = torch.from_numpy(np.vstack([targets[n] for n in batch]))
        (outputs @ mapping[:-1] + mapping[-1] - wanted).square().sum().backward()
        optimiser.step(1 - step / len(batches), map)
    return with_parameters(model, {k: x.detach().numpy() for k, x in deltas.parameters().items()})
