"""Train one way of tying a new language's pdfs, as train-nnet trains its own, and write the model.

Usage: controls.py <donor> <speech> <work-dir> <system> <rate> <new-model-dir>

All systems have the same contexts, examples, epochs and language model. <rate> multiplies the
rates of the output layer; with no donor, and for Whisper's loss, see those systems.
"""

import sys
from functools import cached_property
from pathlib import Path

import numpy as np
import starts
import torch
from context_tree import leaf_of_each_pdf

from kaldi_ext.acoustic.chain_model import ChainModel
from kaldi_ext.corpora.speech import SpeechSource
from kaldi_ext.directories.opening import open_chain_dir
from kaldi_ext.methods.adaptation.deltas import LearningRates, ParameterDeltas
from kaldi_ext.nnet3.network import single_threaded
from kaldi_ext.options.train_nnet import TrainNnetOptions
from kaldi_ext.runner.values import read_value, write_value
from kaldi_ext.steps.train_nnet.flat_start import FlatStart, phone_inventory_of
from kaldi_ext.steps.train_nnet.grapheme_lexicon import read_grapheme_lexicon
from kaldi_ext.steps.train_nnet.text import LmText, pronounceable
from kaldi_ext.steps.train_nnet.training import check_speech
from kaldi_ext.steps.train_nnet.tying import tying_of
from kaldi_ext.steps.train_nnet.vosk_donor import RATES, NewVoskModel, VoskDonor, language_epochs
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.training.chain.objective import phone_bigram
from kaldi_ext.training.chain.schedule import TrainingSchedule
from kaldi_ext.types.output_layer import OutputTying

NEIGHBOUR_FRAMES = 200  # that a pdf gathers under data sharing


class Experiment:
    """train-nnet's first model and examples, made once in `work`."""

    def __init__(self, donor: Path, data: Path, work: Path) -> None:
        normaliser = Normaliser()
        self.donor = ChainModel.load(open_chain_dir(donor, work))
        self.lexicon = read_grapheme_lexicon(TrainNnetOptions(), normaliser, ())
        recordings = list(SpeechSource(data).read(work / "audio"))
        self.system = phone_inventory_of(recordings, normaliser, self.lexicon, str(data))
        self.text = pronounceable(LmText([]).with_transcripts(recordings, normaliser), self.system)
        is_new = not (work / "checked").exists()
        start = FlatStart(VoskDonor(self.donor), self.system, normaliser, 0)
        if is_new:
            write_value(work / "first", start.train(recordings, "the training speech"))
        first = start.model(read_value(work / "first"))
        builder = first.supervision_builder(recordings, normaliser)
        self.model = builder.model
        if is_new:
            checked = check_speech(builder, recordings, str(data), work / "examples")
            write_value(work / "checked", checked.examples)
        self.speech = read_value(work / "checked")
        self.bigram = phone_bigram(builder.aligner, self.speech)
        self.soft = tying_of(self.system, "soft")
        self.hard = tying_of(self.system, "hard")

    @cached_property
    def frames(self) -> starts.AlignedFrames:
        return starts.aligned_frames(self.model, self.speech, self.bigram)

    def with_flat_start(self, model: ChainModel, groups: np.ndarray) -> ChainModel:
        return starts.with_rows(model, starts.flat_start(model, self.speech, self.bigram, groups))


def deltas_of(
    model: ChainModel, tying: OutputTying | None, rate: float, hidden: float = 1
) -> ParameterDeltas:
    rates = LearningRates(
        hidden * RATES.hidden, hidden * RATES.bias, *(rate * x for x in RATES[2:])
    )
    return ParameterDeltas(
        model.file.nnet, model.trainable, tying, rates._replace(untied=rates.group)
    )


def tree_tying(experiment: Experiment) -> OutputTying:
    frames = experiment.frames
    leaves = leaf_of_each_pdf(experiment.hard.groups[0], frames.counts, frames.means)
    return experiment.hard._replace(groups=[leaves])


def sharing_weights(experiment: Experiment) -> torch.Tensor:
    """(pdfs, pdfs): a pdf takes its letter's nearest contexts, until they have enough frames."""
    letters = experiment.hard.groups[0]
    counts, means = experiment.frames.counts, experiment.frames.means
    weights = np.eye(len(letters), dtype=np.float32)
    for pdf, letter in enumerate(letters):
        others = np.flatnonzero(letters == letter)
        nearest = others[np.argsort(((means[others] - means[pdf]) ** 2).sum(axis=1))]
        enough = np.searchsorted(np.cumsum(counts[nearest]), NEIGHBOUR_FRAMES) + 1
        weights[pdf, nearest[:enough]] = 1
    return torch.from_numpy(weights)


def start_of(
    system: str, experiment: Experiment, rate: float
) -> tuple[ChainModel, ParameterDeltas]:
    model = experiment.model
    letters = experiment.hard.groups[0]
    tying = experiment.soft
    match system:
        case "soft":
            pass
        case "hard":
            tying = experiment.hard
        case "tree":
            tying = tree_tying(experiment)
        case "none":
            model, tying = experiment.with_flat_start(model, np.arange(len(letters))), None
        case "posteriors":
            rows = starts.tied_posteriors(experiment.donor, experiment.frames, letters)
            model = starts.with_rows(model, rows)
        case "nrds":  # each row descends the gradient of its neighbours' frames too
            deltas = deltas_of(model, None, rate)
            weights = sharing_weights(experiment)
            for variable in deltas.variables[-2:]:
                variable.value.register_hook(weights.matmul)
            return model, deltas
        case "no_donor":  # the rate multiplies those of the hidden layers
            model = experiment.with_flat_start(starts.scrambled(model, experiment.speech), letters)
            return model, deltas_of(model, tying, 1, hidden=rate)
        case "whisper":  # the rate multiplies those of learning its layer
            model = starts.taught_by_whisper(model, experiment.speech, rate)
            model = experiment.with_flat_start(model, letters)
            return model, deltas_of(model, tying, 1)
        case _:
            sys.exit(f"ERROR: there is no system {system!r}")
    return model, deltas_of(model, tying, rate)


def main(donor: str, data: str, work: str, system: str, rate: str, target: str) -> None:
    experiment = Experiment(Path(donor), Path(data), Path(work))
    model, deltas = start_of(system, experiment, float(rate))
    speech = experiment.speech
    schedule = TrainingSchedule(model, speech, experiment.bigram, language_epochs(speech), seed=0)
    checkpoint = Path(work, f"{system}_{rate}.npz")
    network = model.file.with_parameters(schedule.train(deltas, system, checkpoint))
    checkpoint.unlink(missing_ok=True)
    text = experiment.text.in_pieces(experiment.lexicon.spelling)
    NewVoskModel(experiment.donor.directory, experiment.system, network).write(Path(target), text)


if __name__ == "__main__":
    with single_threaded():
        main(*sys.argv[1:])
