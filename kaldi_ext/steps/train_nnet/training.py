"""Training all layers of a first model, while the ties between a sound's contexts loosen."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_ext.corpora.speech import Recording
from kaldi_ext.corpora.tally import LeftOut, Tally
from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.directories.vosk.folder import VoskFolder
from kaldi_ext.evaluation.results import EvaluationResult
from kaldi_ext.methods.adaptation.deltas import LearningRates, OutputTying, ParameterDeltas
from kaldi_ext.options.train_nnet import TrainNnetOptions
from kaldi_ext.report.new_model import PIECES, WORDS
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.steps.train_nnet.folder import NewModel
from kaldi_ext.steps.train_nnet.grapheme_lexicon import GraphemeLexicon
from kaldi_ext.steps.train_nnet.phone_inventory import PhoneInventory, looseness
from kaldi_ext.steps.train_nnet.text import LmText, in_vocabulary, vocabularies
from kaldi_ext.steps.train_nnet.verdict import DecodingSetting, try_vocabularies
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.training.chain.examples import AlignedExample, total_seconds
from kaldi_ext.training.chain.held_out import training_amount
from kaldi_ext.training.chain.matching import MISMATCH
from kaldi_ext.training.chain.objective import phone_bigram
from kaldi_ext.training.chain.schedule import TrainingSchedule
from kaldi_ext.training.chain.supervision import CheckedSpeech, SupervisionBuilder

log = logging.getLogger("kaldi_ext")
# A first model is unsure of everything, so a wrong text fits it better than it fits a trained one.
_MISMATCH_FACTOR = 3.5
_HIGHEST_BOUND = -0.6
RATES = LearningRates(hidden=0.003, bias=0.012, shared=0.0036, group=0.012, pdf=0.0036)
_EPOCHS_FOR_ONE_MINUTE = 40
_FEWEST_EPOCHS = 3
_MOST_EPOCHS = 24


def language_epochs(speech: Sequence[AlignedExample]) -> int:
    """The default epochs: more than in adaptation, since the network has further to go."""
    epochs = round(_EPOCHS_FOR_ONE_MINUTE / math.sqrt(total_seconds(speech) / 60))
    return min(max(epochs, _FEWEST_EPOCHS), _MOST_EPOCHS)


def check_speech(
    builder: SupervisionBuilder, speech: Sequence[Recording], source: str, directory: Path
) -> CheckedSpeech:
    """The examples, as the first model cuts them, without the transcripts that do not match."""
    checked = builder.build(speech, directory)
    if len(checked.examples) < 2:
        raise Tally(left_out=checked.left_out).error(
            f"{source}: its speech does not follow its text"
        )
    median_fit = np.median([item.fit for item in checked.examples])
    bound = min(_MISMATCH_FACTOR * median_fit, _HIGHEST_BOUND)
    wrong = [item.utterance for item in checked.examples if item.fit < bound]
    return CheckedSpeech(
        [item for item in checked.examples if item.fit >= bound],
        [*checked.left_out, *(LeftOut(u.name, MISMATCH, u.text) for u in wrong)],
    )


def tying_of(phones: PhoneInventory, kind: str) -> OutputTying:
    """The output ties: a pdf follows its sound, and the sounds that differ from it by an accent.

    Under soft ties it also follows its sound in that place of a word, and changes by itself.
    """
    biphones = phones.biphones
    groups = [biphones.by_pdf(biphones.sounds)]
    if phones.bases.max() < len(phones.names):
        groups.append(biphones.by_pdf(phones.bases[biphones.sounds]))
    counts = biphones.pdf_counts(phones.pair_counts)
    if kind == "hard":
        return OutputTying(groups, np.zeros_like(counts))
    return OutputTying([*groups, biphones.by_pdf(biphones.placed_sounds)], looseness(counts))


class TrainedModel(NamedTuple):
    """A trained model, with the settings that decode it.

    speech: what it learnt from.  evaluation: on held-out speech, if there is any.

    decoding: that of our own commands.  for_vosk: that of stock Vosk.
    """

    model: NewModel
    speech: Sequence[AlignedExample]
    decoding: DecodingSetting
    for_vosk: DecodingSetting
    evaluation: EvaluationResult | None


class LanguageTrainer(NamedTuple):
    """The trainer of one run's models. `text` lacks the transcripts of `tests`."""

    donor: ChainDir
    phones: PhoneInventory
    lexicon: GraphemeLexicon
    text: LmText
    tests: Sequence[Recording]
    options: TrainNnetOptions
    space: Workspace

    def train(
        self, builder: SupervisionBuilder, speech: Sequence[AlignedExample], name: str
    ) -> TrainedModel:
        """Train all the model's layers, and choose how to decode. `name` is the round's."""
        log.info("%s", training_amount([item.utterance for item in speech]))
        start = builder.model
        options = self.options
        bigram = phone_bigram(builder.aligner, speech)
        epochs = options.epochs or language_epochs(speech)
        schedule = TrainingSchedule(start, speech, bigram, epochs, options.seed)
        tying = tying_of(self.phones, options.tying)
        deltas = ParameterDeltas(start.file.nnet, start.trainable, tying, RATES)
        parameters = schedule.train(deltas, f"training on {name}", self.space.kept / f"{name}.npz")
        model = NewModel(self.donor, self.phones, start.file.with_parameters(parameters))

        names = vocabularies(self.text, self.lexicon, options.word_pieces)
        if not self.tests:
            usual = list(map(DecodingSetting.usual, names))
            return TrainedModel(model, speech, usual[0], self._for_vosk(usual), None)
        texts = {x: in_vocabulary(self.text, x, self.lexicon) for x in names}
        known = Normaliser(self.text.counts(), options.language, self.lexicon.spelling.orthography)
        may_choose = options.word_pieces is None
        scratch = self.space.scratch / name
        evaluation, decodings = try_vocabularies(
            model, texts, may_choose, self.tests, known, scratch
        )
        return TrainedModel(model, speech, decodings[0], self._for_vosk(decodings), evaluation)

    def _for_vosk(self, decodings: Sequence[DecodingSetting]) -> DecodingSetting:
        """The setting for stock Vosk, which cannot join pieces and gets them on request."""
        wanted = PIECES if self.options.word_pieces else WORDS
        return next(decoding for decoding in decodings if decoding.vocabulary == wanted)

    def write(self, trained: TrainedModel, text: LmText, folder: Path) -> VoskFolder:
        vocabulary, acoustic_scale = trained.for_vosk
        own_text = in_vocabulary(text, vocabulary, self.lexicon)
        written = trained.model.write(folder, own_text, acoustic_scale)
        if trained.decoding != trained.for_vosk:
            pieces = in_vocabulary(text, PIECES, self.lexicon)
            trained.model.add_piece_graph(folder, pieces, trained.decoding.acoustic_scale)
        return written
