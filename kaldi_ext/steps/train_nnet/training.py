"""From a first model to a trained one, with the settings that decode it best."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_ext.corpora.speech import Recording
from kaldi_ext.corpora.tally import LeftOut, Tally
from kaldi_ext.directories.orthography_file import write_orthography
from kaldi_ext.evaluation.results import EvaluationResult
from kaldi_ext.options.train_nnet import TrainNnetOptions
from kaldi_ext.report.new_model import PIECES, WORDS
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.steps.train_nnet.grapheme_lexicon import GraphemeLexicon
from kaldi_ext.steps.train_nnet.new_model import NewModel
from kaldi_ext.steps.train_nnet.text import LmText, in_vocabulary, vocabularies
from kaldi_ext.steps.train_nnet.verdict import DecodingSetting, try_vocabularies
from kaldi_ext.steps.train_nnet.vosk_donor import NewVoskModel
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.training.chain.examples import AlignedExample
from kaldi_ext.training.chain.held_out import training_amount
from kaldi_ext.training.chain.matching import MISMATCH
from kaldi_ext.training.chain.supervision import CheckedSpeech, SupervisionBuilder

log = logging.getLogger("kaldi_ext")
# A first model is unsure of everything, so a wrong text fits it better than it fits a trained one.
_MISMATCH_FACTOR = 3.5
_HIGHEST_BOUND = -0.6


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


class TrainedModel(NamedTuple):
    """A trained model, with the settings that decode it.

    speech: what it learnt from.  evaluation: on held-out speech, if there is any.

    decoding: that of our own commands.  of_first_graph: that of graph/, which stock Vosk loads.
    """

    model: NewModel
    speech: Sequence[AlignedExample]
    decoding: DecodingSetting
    of_first_graph: DecodingSetting
    evaluation: EvaluationResult | None


class LanguageTrainer(NamedTuple):
    """The trainer of one run's models. `text` lacks the transcripts of `tests`."""

    lexicon: GraphemeLexicon
    text: LmText
    tests: Sequence[Recording]
    options: TrainNnetOptions
    space: Workspace

    def train(
        self,
        start: NewModel,
        builder: SupervisionBuilder,
        speech: Sequence[AlignedExample],
        name: str,
    ) -> TrainedModel:
        """Train the model, whose `builder` it is, and choose how to decode. name: the round's."""
        log.info("%s", training_amount([item.utterance for item in speech]))
        options = self.options
        checkpoint = self.space.kept / f"{name}.checkpoint"
        model = start.trained(builder, speech, options, f"training on {name}", checkpoint)

        orthography = self.lexicon.spelling.orthography
        normaliser = Normaliser((), options.language, orthography)
        spoken = LmText([]).with_transcripts(self.tests, normaliser)
        # --dev-data is the user's own sample of the speech to come, repeats and all.
        text = self.text if options.dev_data else self.text.without_repeats_of(spoken)
        names = vocabularies(text, spoken, self.lexicon, options.word_pieces)
        if not self.tests:
            usual = [DecodingSetting.usual(model, x) for x in names]
            return TrainedModel(model, speech, usual[0], self._of_first_graph(model, usual), None)
        texts = {x: in_vocabulary(text, x, self.lexicon) for x in names}
        known = Normaliser(text.counts(), options.language, orthography)
        may_choose = options.word_pieces is None
        scratch = self.space.scratch / name
        evaluation, decodings = try_vocabularies(
            model, texts, may_choose, self.tests, known, scratch
        )
        of_first_graph = self._of_first_graph(model, decodings)
        return TrainedModel(model, speech, decodings[0], of_first_graph, evaluation)

    def _of_first_graph(
        self, model: NewModel, decodings: Sequence[DecodingSetting]
    ) -> DecodingSetting:
        """The setting of graph/. Stock Vosk cannot join pieces, and gets them only on request."""
        if not model.is_for_vosk:
            return decodings[0]
        wanted = PIECES if self.options.word_pieces else WORDS
        return next(decoding for decoding in decodings if decoding.vocabulary == wanted)

    def write(self, trained: TrainedModel, text: LmText, folder: Path) -> None:
        """Write the model's folder, with the graphs of `text`."""
        model = trained.model
        vocabulary, acoustic_scale = trained.of_first_graph
        model.write(folder, in_vocabulary(text, vocabulary, self.lexicon), acoustic_scale)
        if trained.decoding != trained.of_first_graph:
            assert isinstance(model, NewVoskModel)
            pieces = in_vocabulary(text, PIECES, self.lexicon)
            model.add_piece_graph(folder, pieces, trained.decoding.acoustic_scale)
        write_orthography(folder, self.lexicon.spelling.orthography)
