"""Adapt a chain network to one speaker's recognised speech. See docs/guides/self-training.md."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch

from kaldi_ext.arrays import Bools, Floats
from kaldi_ext.estimation.folds import deal_in_turn
from kaldi_ext.graphs.supervision import SupervisionGraph
from kaldi_ext.graphs.transition_states import TransitionStates
from kaldi_ext.hmm.denominator import PhoneBigram, phone_pair_counts
from kaldi_ext.lattice.best_path import best_paths
from kaldi_ext.lattice.posteriors import pdf_posteriors
from kaldi_ext.methods.adaptation.augmentation import Augmenter
from kaldi_ext.methods.adaptation.deltas import ParameterDeltas
from kaldi_ext.methods.adaptation.training import Example, LfmmiTrainer, plan
from kaldi_ext.nnet3.computation import Inputs
from kaldi_ext.nnet3.network import ChainNetwork
from kaldi_ext.types.lattice import Lattice
from kaldi_ext.types.nnet3 import FEATURES, Parameters
from kaldi_ext.types.output_layer import OutputTying
from kaldi_ext.types.transitions import TransitionModel

FOLDS = 2
RATE = 2.0  # as a multiple of the rates for transcribed speech
_MOST_EPOCHS = 4
_EPOCHS_FOR_ONE_MINUTE = 6
_FRAMES_IN_A_SECOND = 100


@dataclass(frozen=True)
class _Examples:
    """Examples in memory. Each has one version, since features cannot change their speed."""

    examples: Sequence[Example]

    def __len__(self) -> int:
        return len(self.examples)

    def load(self, index: int, version: int) -> Example:
        return self.examples[index]


def recognised(
    inputs: Inputs,
    lattice: Lattice,
    transitions: TransitionModel,
    states: TransitionStates,
    lm_weight: float,
) -> Example:
    """An example from a lattice's best path, with frames weighted by their pdfs' posteriors."""
    (best_path,) = best_paths(lattice, [(lm_weight, 0.0)])
    labels = states.of_label[best_path.transition_ids]
    pdfs = transitions.ids.pdf[best_path.transition_ids]
    confidences: Floats = pdf_posteriors(lattice, transitions, lm_weight)[
        np.arange(len(pdfs)), pdfs
    ]
    return Example(inputs, SupervisionGraph.linear(labels[labels >= 0]), confidences)


class SelfTrainer(NamedTuple):
    """Adapts a network to its own hypotheses by LF-MMI.

    successors: (phone limit, states), which state the tree lets follow which phone.
    """

    network: ChainNetwork
    states: TransitionStates
    successors: Bools
    augmenter: Augmenter

    def cross_adapted(
        self, speech: Sequence[Example], originals: Sequence[str]
    ) -> Iterator[tuple[list[int], Parameters]]:
        """Each fold's utterances, with the parameters that the others lead to.

        A network that had seen an utterance's best path would only confirm it, errors included.
        So would one that had seen a copy: utterances with the same of `originals` share a fold.
        """
        for fold in deal_in_turn(originals, FOLDS):
            others = [example for number, example in enumerate(speech) if number not in fold]
            yield fold, self._adapted(others)

    def _adapted(self, speech: Sequence[Example]) -> Parameters:
        spoken = [self.states.phones[example.transcript.states] for example in speech]
        counts = phone_pair_counts(spoken, self.states.phone_limit)
        bigram = PhoneBigram.estimate(self.states, self.successors, counts)

        durations = [len(example.inputs[FEATURES]) / _FRAMES_IN_A_SECOND for example in speech]
        epochs = round(_EPOCHS_FOR_ONE_MINUTE / math.sqrt(sum(durations) / 60))
        steps = plan(durations, [100], min(max(epochs, 1), _MOST_EPOCHS), seed=0)
        network = self.network
        deltas = ParameterDeltas(
            network.nnet, network.trainable, OutputTying([self.states.base_phones])
        )
        trainer = LfmmiTrainer(
            network, deltas, bigram, _Examples(speech), steps, self.augmenter, RATE
        )
        while trainer.steps_done < trainer.num_steps:
            trainer.step(map)
        with torch.no_grad():
            return {key: tensor.numpy() for key, tensor in deltas.parameters().items()}
