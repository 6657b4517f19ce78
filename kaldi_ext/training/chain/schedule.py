"""Training a model's network on checked speech, with progress and checkpoints."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from kaldi_ext.acoustic.chain_model import ChainModel
from kaldi_ext.formats.streams import open_output
from kaldi_ext.hmm.denominator import PhoneBigram
from kaldi_ext.methods.adaptation.augmentation import Augmenter
from kaldi_ext.methods.adaptation.deltas import ParameterDeltas
from kaldi_ext.methods.adaptation.kl_regulariser import KlRegulariser
from kaldi_ext.methods.adaptation.training import LfmmiTrainer, default_epochs, plan
from kaldi_ext.nnet3.computation import Inputs
from kaldi_ext.runner.progress import progress
from kaldi_ext.runner.threads import thread_pool
from kaldi_ext.training.chain.examples import SPEEDS, AlignedExample, SpeechExamples, total_seconds
from kaldi_ext.types.nnet3 import Parameters

log = logging.getLogger("kaldi_ext")
_CHECKPOINT_STEPS = 50


def usual_epochs(speech: Sequence[AlignedExample]) -> int:
    return default_epochs(total_seconds(speech) / 60)


class TrainingSchedule:
    """The steps in which a model learns some speech. Several changes can take them in turn.

    Beside a teacher's labels, true transcripts get as many passes as they would alone.
    """

    def __init__(
        self,
        model: ChainModel,
        speech: Sequence[AlignedExample],
        bigram: PhoneBigram,
        epochs: int,
        seed: int,
    ) -> None:
        transcribed = [item for item in speech if not item.utterance.teacher]
        repeats = round(usual_epochs(transcribed) / usual_epochs(speech))
        drawn = [*speech, *transcribed * (repeats - 1)]
        self._model = model
        self._bigram = bigram
        self._examples = SpeechExamples(drawn, model.front_end)
        self._steps = plan([item.utterance.clip.seconds for item in drawn], SPEEDS, epochs, seed)

    def sample(self, random: np.random.Generator) -> Inputs:
        """The network's inputs for a random utterance, at a random one of the speeds."""
        index = int(random.integers(len(self._examples)))
        return self._examples.load(index, int(random.integers(len(SPEEDS)))).inputs

    def train(
        self,
        changes: ParameterDeltas,
        title: str,
        checkpoint: Path,
        strength: float = 1.0,
        regulariser: KlRegulariser | None = None,
    ) -> Parameters:
        """The model's parameters, moved by `strength` of what is learnt."""
        trainer = LfmmiTrainer(
            self._model.network,
            changes,
            self._bigram,
            self._examples,
            self._steps,
            Augmenter(self._model.front_end.feature_extractor.from_bands),
            regulariser=regulariser,
        )
        _run(trainer, title, checkpoint)
        with torch.no_grad():
            return {key: tensor.numpy() for key, tensor in changes.parameters(strength).items()}


def _run(trainer: LfmmiTrainer, title: str, checkpoint: Path) -> None:
    if checkpoint.exists():
        with np.load(checkpoint) as state:
            trainer.optimiser.restore(state)
        log.info("%s: resuming after step %d", title, trainer.steps_done)
    with thread_pool() as pool, progress(title, trainer.num_steps, trainer.steps_done) as advance:
        while trainer.steps_done < trainer.num_steps:
            trainer.step(pool.map)
            advance()
            if trainer.steps_done % _CHECKPOINT_STEPS == 0:
                with open_output(checkpoint) as stream:
                    np.savez(stream, **trainer.optimiser.state())
