"""Training all layers of a first model, while the ties between a sound's contexts loosen."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch

from kaldi_ext.corpora.speech import Recording
from kaldi_ext.corpora.tally import LeftOut, Tally
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.methods.adaptation.augmentation import Augmenter
from kaldi_ext.methods.adaptation.changes import Changes, Tying
from kaldi_ext.methods.adaptation.training import Trainer, default_epochs, plan
from kaldi_ext.models.nnet3 import Parameters
from kaldi_ext.options.train_nnet import TrainNnetOptions
from kaldi_ext.steps.language.sounds import SoundSystem, looseness
from kaldi_ext.steps.nnet.adaptation import run_training
from kaldi_ext.steps.nnet.examples import SPEEDS, StoredExamples, Usable
from kaldi_ext.steps.nnet.held_out import total_seconds
from kaldi_ext.steps.nnet.learner import CheckedSpeech, Learner
from kaldi_ext.steps.nnet.matching import MISMATCH
from kaldi_ext.steps.nnet.objective import phone_bigram

# A first model is unsure of everything, so a wrong text fits it better than it fits a trained one.
_MISMATCH_FACTOR = 3.5
_HIGHEST_BOUND = -0.6


def check_speech(
    learner: Learner, speech: Sequence[Recording], source: Path, directory: Path
) -> CheckedSpeech:
    """The first model cuts the long recordings, and finds the transcripts that do not match."""
    checked = learner.examples(speech, directory)
    if len(checked.usable) < 2:
        causes = Tally(left_out=checked.left_out).lines()
        raise KaldiExtError("; ".join([f"{source}: its speech does not follow its text", *causes]))
    median_fit = np.median([item.fit for item in checked.usable])
    bound = min(_MISMATCH_FACTOR * median_fit, _HIGHEST_BOUND)
    wrong = [item.utterance for item in checked.usable if item.fit < bound]
    return CheckedSpeech(
        [item for item in checked.usable if item.fit >= bound],
        [*checked.left_out, *(LeftOut(u.name, MISMATCH, " ".join(u.words)) for u in wrong)],
    )


def tying_of(system: SoundSystem, kind: str) -> Tying | None:
    """A pdf follows its sound, and that follows the sounds which differ from it by an accent."""
    if kind == "none":
        return None
    biphones = system.biphones
    groups = [biphones.by_pdf(np.arange(biphones.num_sounds))]
    if system.bases.max() + 1 < biphones.num_sounds:
        groups.append(biphones.by_pdf(system.bases))
    counts = biphones.pdf_counts(system.pair_counts)
    return Tying(groups, looseness(counts) if kind == "soft" else np.zeros_like(counts))


def train_all_layers(
    learner: Learner,
    system: SoundSystem,
    speech: Sequence[Usable],
    options: TrainNnetOptions,
    checkpoint: Path,
) -> Parameters:
    model = learner.model
    epochs = options.epochs or default_epochs(total_seconds(speech) / 60)
    steps = plan([item.utterance.clip.seconds for item in speech], SPEEDS, epochs, options.seed)
    changes = Changes(model.file.nnet, model.trainable, tying_of(system, options.tying))
    trainer = Trainer(
        model.network,
        changes,
        phone_bigram(model, learner.aligner.successors, speech),
        StoredExamples([item.path for item in speech]),
        steps,
        Augmenter(model.front_end.spectra.from_bands),
    )
    run_training(trainer, "training", checkpoint)
    with torch.no_grad():
        return {key: tensor.numpy() for key, tensor in changes.parameters().items()}
