"""Training changes to a chain network by lattice-free MMI (LF-MMI)."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from kaldi_ext.arrays import Floats, stretched
from kaldi_ext.graphs.supervision import SupervisionGraph
from kaldi_ext.hmm import lfmmi
from kaldi_ext.hmm.denominator import PhoneBigram
from kaldi_ext.methods.adaptation.augmentation import Augmenter
from kaldi_ext.methods.adaptation.deltas import ParameterDeltas
from kaldi_ext.methods.adaptation.kl_regulariser import KlRegulariser, divergence_gradient
from kaldi_ext.methods.adaptation.optimiser import Optimiser
from kaldi_ext.nnet3.computation import Inputs
from kaldi_ext.nnet3.network import ChainNetwork, Tensors, quickest_precision

Map = Callable[..., Iterable[Any]]  # `map`, or a parallel one
_SHARDS = 2  # parts of a step that can run side by side; fixed, so threads cannot change results
_STEP_SECONDS = 14.0
_WARM_UP_SHARE = 0.1
_FEWEST_EPOCHS = 2
_EPOCHS_FOR_ONE_MINUTE = 24
_SCARCE_MINUTES = 3


class Example(NamedTuple):
    """One utterance for LF-MMI: the network's inputs, and its supervision.

    confidences: weights of the frames, spread evenly, if the transcript may be wrong.
    """

    inputs: Mapping[str, Floats]
    transcript: SupervisionGraph
    confidences: Floats | None = None


class Examples(Protocol):
    """The training examples, each in several versions. Version 0 is the speech as spoken."""

    def __len__(self) -> int: ...

    def load(self, index: int, version: int) -> Example: ...


class AugmentedSample(NamedTuple):
    """One use of an utterance. `seed` settles its augmentation."""

    utterance: int
    version: int
    seed: int


Step = list[list[AugmentedSample]]  # by shard


def default_epochs(minutes: float) -> int:
    """The number of epochs: fewer for more speech, and with very little, enough for a far voice."""
    if minutes < _SCARCE_MINUTES:
        return round(_EPOCHS_FOR_ONE_MINUTE / max(minutes, 1))
    most = _EPOCHS_FOR_ONE_MINUTE / _SCARCE_MINUTES
    return round(min(max(_EPOCHS_FOR_ONE_MINUTE / math.sqrt(minutes), _FEWEST_EPOCHS), most))


def plan(durations: Sequence[float], speeds: Sequence[int], epochs: int, seed: int) -> list[Step]:
    """All steps of a run. `speeds` has each version's, and the shards of a step are about even."""
    random = np.random.default_rng(seed)
    first_versions = random.integers(len(speeds), size=len(durations))

    def seconds(draws: Sequence[AugmentedSample]) -> float:
        return sum(durations[d.utterance] * speeds[0] / speeds[d.version] for d in draws)

    batches: list[list[AugmentedSample]] = [[]]
    for epoch in range(epochs):
        for utterance in random.permutation(len(durations)).tolist():
            if len(batches[-1]) >= _SHARDS and seconds(batches[-1]) >= _STEP_SECONDS:
                batches.append([])
            version = int(first_versions[utterance] + epoch) % len(speeds)
            batches[-1].append(AugmentedSample(utterance, version, int(random.integers(1 << 62))))
    steps = []
    for batch in batches:
        shards: Step = [[] for _ in range(min(_SHARDS, len(batch)))]
        for draw in sorted(batch, key=lambda draw: -seconds([draw])):
            min(shards, key=seconds).append(draw)
        steps.append(shards)
    return steps


def mean_objective(
    network: ChainNetwork,
    parameters: Tensors,
    bigram: PhoneBigram,
    examples: Examples,
    run: Map,
) -> float:
    """The log-posterior of the transcripts, for each output frame."""

    def measure(index: int) -> tuple[float, int]:
        inputs, transcript, _ = examples.load(index, 0)
        scores = network.scores(inputs, parameters)
        return lfmmi.objective(scores, bigram.numerator(transcript), bigram.denominator), len(
            scores
        )

    objectives, frames = zip(*run(measure, range(len(examples))), strict=True)
    return sum(objectives) / sum(frames)


def loss_gradients(
    network: ChainNetwork,
    parameters: Tensors,
    bigram: PhoneBigram,
    batch: Sequence[Example],
    regularised: Sequence[tuple[Inputs, Tensor]] = (),
) -> Sequence[Tensor]:
    """The derivative of minus the objective by each of `parameters`.

    regularised: further inputs, each with the target scores of the KL regulariser.
    """
    inputs = [*(example.inputs for example in batch), *(own for own, _ in regularised)]
    scores = network(inputs, parameters)
    by_scores = []
    for example, own_scores in zip(batch, scores[: len(batch)], strict=True):
        numerator = bigram.numerator(example.transcript)
        values = own_scores.detach()
        likelihoods = values.softmax(dim=1, dtype=torch.float64).numpy()
        gradient = lfmmi.gradient(likelihoods, numerator, bigram.denominator)
        gradient = gradient.astype(values.numpy().dtype)
        if example.confidences is not None:
            gradient *= stretched(example.confidences, len(gradient))[:, None]
        by_scores.append(torch.from_numpy(-gradient))
    for (_, target_scores), own_scores in zip(regularised, scores[len(batch) :], strict=True):
        by_scores.append(divergence_gradient(own_scores.detach(), target_scores))
    return torch.autograd.grad(scores, list(parameters.values()), by_scores)


class LfmmiTrainer:
    """LF-MMI training, step by step. Between two steps, `optimiser` holds the whole state."""

    def __init__(
        self,
        network: ChainNetwork,
        deltas: ParameterDeltas,
        bigram: PhoneBigram,
        examples: Examples,
        steps: Sequence[Step],
        augmenter: Augmenter,
        rate: float = 1.0,
        regulariser: KlRegulariser | None = None,
    ) -> None:
        self._network = network
        self._deltas = deltas
        self._bigram = bigram
        self._examples = examples
        self._steps = steps
        self._augmenter = augmenter
        self._rate = rate * regulariser.rate if regulariser else rate
        self._regulariser = regulariser
        self._original = self._rounded(deltas.parameters(strength=0)) if regulariser else {}
        self.optimiser = Optimiser(deltas.variables)
        self.num_steps = len(steps)

    @property
    def steps_done(self) -> int:
        return self.optimiser.steps_done

    def _example(self, draw: AugmentedSample) -> Example:
        example = self._examples.load(draw.utterance, draw.version)
        return example._replace(inputs=self._augmenter(example.inputs, draw.seed))

    def _rounded(self, parameters: Tensors) -> Tensors:
        """The parameters in the quickest precision, but for the output layer, which needs more."""
        top = self._network.trainable[-1]
        return {
            key: value.detach().to(value.dtype if key[0] == top else quickest_precision())
            for key, value in parameters.items()
        }

    def _kl_targets(self, seed: int) -> list[tuple[Inputs, Tensor]]:
        """An excerpt of the regulariser's speech with its target scores, or none."""
        if self._regulariser is None:
            return []
        inputs = self._regulariser.excerpt(seed)
        (original_scores,) = self._network([inputs], self._original)
        return [(inputs, self._regulariser.score_scale * original_scores)]

    def step(self, run: Map) -> None:
        """Take the next step. Its size rises at the start of the run, and then falls to zero."""
        parameters = self._deltas.parameters()
        rounded = self._rounded(parameters)

        def shard_gradients(shard: list[AugmentedSample]) -> Sequence[Tensor]:
            leaves = {key: value.detach().requires_grad_() for key, value in rounded.items()}
            batch = [self._example(draw) for draw in shard]
            regularised = self._kl_targets(shard[0].seed)
            return loss_gradients(self._network, leaves, self._bigram, batch, regularised)

        by_shard = run(shard_gradients, self._steps[self.steps_done])
        gradients = [sum(others, first) for first, *others in zip(*by_shard, strict=True)]
        torch.autograd.backward(list(parameters.values()), gradients)
        share = (self.steps_done + 1) / (self.num_steps + 1)
        size = min(share / _WARM_UP_SHARE, (1 - share) / (1 - _WARM_UP_SHARE))
        self.optimiser.step(self._rate * size, run)
