"""Train systems that differ only in their loss or their tying, and score them in the same graph.

Usage: controls.py <donor> <corpus> <work-dir> <layer> <tuned-blocks> <system>...

The systems are soft, which is train-nnet's, and hard, none, tree and ctc. Each gets the acoustic
scale, and CTC the penalty on its blank, that is best on dev. A system may also be the folder that
train-nnet wrote with the same layers. Each p is against the first system.
"""

import sys
from dataclasses import replace
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import ctc_control
import numpy as np
import torch
from context_tree import leaf_of_each_pdf
from experiment import Experiment

from kaldi_ext.acoustic.encoder.model import EncoderModel
from kaldi_ext.acoustic.encoder.top import HEAD_DIM
from kaldi_ext.acoustic.model import LM_WEIGHT
from kaldi_ext.corpora.speech import Recording
from kaldi_ext.evaluation.results import deciding_scorecards
from kaldi_ext.evaluation.systems import EvaluatedSystem, evaluated_system, score_models
from kaldi_ext.hmm import lfmmi
from kaldi_ext.hmm.chain_hmm import forward_backward
from kaldi_ext.methods.encoder_tuning.tied_rows import TiedRows
from kaldi_ext.options.train_nnet import TrainNnetOptions
from kaldi_ext.recognition.encoder import LoadedSpec
from kaldi_ext.recognition.opening import find_recogniser
from kaldi_ext.report.new_model import PIECES
from kaldi_ext.scoring.verdict import judge
from kaldi_ext.steps.train_nnet.encoder_donor import EncoderDonor, NewEncoderModel
from kaldi_ext.steps.train_nnet.encoder_plan import EncoderLayers, tuning_plan
from kaldi_ext.steps.train_nnet.text import in_vocabulary
from kaldi_ext.steps.train_nnet.tying import tying_of
from kaldi_ext.training.chain.examples import total_seconds
from kaldi_ext.training.encoder.lfmmi_tuning import train_top
from kaldi_ext.training.encoder.objective import LfmmiLoss, context_bigram
from kaldi_ext.types.output_layer import OutputLayer, OutputTying

SCALES = 1.0, 1.4, 2.0, 2.8
BLANK_PENALTIES = 0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0


def tree_leaves(experiment: Experiment, loss: LfmmiLoss) -> np.ndarray:
    """Each pdf's leaf, from the frames that the first model aligns with it."""
    model = experiment.first_model
    counts, sums, squares = 0.0, 0.0, 0.0
    for index, item in enumerate(experiment.speech):
        frames = model.donor.activations(item.clip)
        likelihoods = lfmmi.likelihoods_of(model.acoustic_model().input_scores(frames))
        occupancies = forward_backward(loss.supervision(index)[0], likelihoods)[1]
        counts += occupancies.sum(axis=0)
        sums += occupancies.T @ frames
        squares += np.square(frames).sum(axis=0)
    mean = sums.sum(axis=0) / counts.sum()
    stddev = np.sqrt(squares / counts.sum() - mean**2)
    means = (sums - counts[:, None] * mean) / stddev / (counts[:, None] + 1)
    biphones = model.phones.biphones
    return leaf_of_each_pdf(biphones.by_pdf(biphones.sounds), counts, means)


def train(system: str, experiment: Experiment) -> NewEncoderModel:
    """The system, trained as train-nnet trains its own. A finished checkpoint is only read."""
    phones, speech, donor = experiment.phones, experiment.speech, experiment.first_model.donor
    biphones = phones.biphones
    num_pdfs = biphones.transitions.num_pdfs
    loss = LfmmiLoss(biphones, context_bigram(biphones, speech), speech)
    hard = tying_of(phones, "hard")
    match system:
        case "soft" | "hard":
            tying = tying_of(phones, system)
        case "none":
            tying = hard._replace(groups=[np.arange(num_pdfs)])
        case "tree":
            tying = hard._replace(groups=[tree_leaves(experiment, loss)])
        case "ctc":
            tying = OutputTying([ctc_control.token_of_each_pdf(biphones)], np.zeros(num_pdfs))
            loss = ctc_control.CtcLoss(biphones, speech)
        case _:
            sys.exit(f"ERROR: there is no system {system!r}")
    encoder = donor.cached.encoder
    plan = tuning_plan(encoder, donor.layers, total_seconds(speech), TrainNnetOptions())
    checkpoint = experiment.work / f"{system}_{plan.layer}_{plan.blocks}.checkpoint"
    output = TiedRows(tying, num_pdfs, HEAD_DIM + 1)
    clips = [item.clip for item in speech]
    top, rows = train_top(donor.cached, plan, clips, output, loss, 0, system, checkpoint)
    return experiment.first_model.with_top(plan.layer, top, rows)


def best_on_dev(system: str, experiment: Experiment, scratch: Path) -> EvaluatedSystem:
    if Path(system).is_dir():
        return evaluated_system(system, find_recogniser(Path(system), scratch), "")
    model = train(system, experiment)
    biphones = model.phones.biphones
    text = in_vocabulary(experiment.text, PIECES, experiment.lexicon)
    graph = model.trial_specs(scratch, text, [1.0])[0].graph
    if system == "ctc":
        ctc_control.give_ctc_topology(graph.fst, biphones)
    settings = []
    for scale, penalty in product(SCALES, BLANK_PENALTIES if system == "ctc" else [0.0]):
        acoustic_model = model.acoustic_model(scale)
        if system == "ctc":  # its penalty on the blank stands in for the one on sounds
            rows = ctc_control.with_blank_penalty(biphones, model.rows, penalty)
            emissions = OutputLayer.of_rows(rows, LM_WEIGHT * scale)
            acoustic_model = EncoderModel.of(model.front_end, emissions, biphones.transitions)
        spec = LoadedSpec(acoustic_model, graph)
        name = f"{system}, scale {scale:g}" + (f", penalty {penalty:g}" if penalty else "")
        settings.append(EvaluatedSystem(name, spec, experiment.normaliser))
    results = score_models(settings, experiment.dev, []).models
    errors = [card.total.errors for card in deciding_scorecards(results)]
    best = np.argmin(errors)
    card = results[best].verdict.scorecard
    print(f"{settings[best].name} on dev: {card.total.rate:.2f} / {card.character_errors.rate:.2f}")
    return settings[best]


def print_table(systems: list[EvaluatedSystem], title: str, speech: list[Recording]) -> None:
    results = score_models(systems, speech, []).models
    characters = judge([result.verdict.scorecard.by_characters for result in results])
    print(f"| {title} | word errors | p | character errors | p |")
    for result, of_characters in zip(results, characters, strict=True):
        cells = [result.name]
        for verdict in result.verdict, of_characters:
            p_value = "" if verdict.p_value is None else f"{verdict.p_value:.3f}"
            cells += f"{verdict.total.rate:.2f}", p_value
        print("|", " | ".join(cells), "|")


def main(name: str, corpus: Path, work: Path, layer: int, blocks: int, systems: list[str]) -> None:
    work.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=work) as scratch:
        donor = EncoderDonor.open(name, Path(scratch), TrainNnetOptions())
        layers = EncoderLayers(first=layer - blocks, frozen=layer - blocks, top=layer)
        experiment = Experiment(replace(donor, layers=layers), corpus, work)
        chosen = [best_on_dev(x, experiment, Path(scratch, Path(x).name)) for x in systems]
        print_table(chosen, "test", experiment.test)


if __name__ == "__main__":
    torch.set_num_threads(1)
    main(sys.argv[1], *map(Path, sys.argv[2:4]), *map(int, sys.argv[4:6]), sys.argv[6:])
