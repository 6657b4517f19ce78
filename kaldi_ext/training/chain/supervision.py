"""A model that is to learn from speech, with what turns recordings into its examples."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.acoustic.chain_model import ChainModel
from kaldi_ext.acoustic.lexicon import ModelLexicon, read_model_lexicon
from kaldi_ext.alignment.aligner import Aligner
from kaldi_ext.corpora.sources import JointSource
from kaldi_ext.corpora.speech import Item, Recording
from kaldi_ext.corpora.tally import LeftOut, Tally
from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.training.chain.examples import AlignedExample
from kaldi_ext.training.chain.labels import with_recognised_text
from kaldi_ext.training.chain.preparation import prepare_examples, unknown_word_remedies


class CheckedSpeech(NamedTuple):
    """The examples of the speech that follows its text, and what does not."""

    usable: list[AlignedExample]
    left_out: list[LeftOut]

    def items(self) -> list[Item]:
        return [*(example.utterance for example in self.usable), *self.left_out]

    def examples_of(self, utterances: Sequence[Recording]) -> list[AlignedExample]:
        examples = {example.utterance: example for example in self.usable}
        return [examples[utterance] for utterance in utterances]


def left_out_lines(left_out: list[LeftOut], words_were_added: bool = False) -> list[str]:
    remedies = [] if words_were_added else unknown_word_remedies(left_out)
    return [*Tally(left_out=left_out).lines(), *remedies]


class SupervisionBuilder:
    def __init__(self, model: ChainModel, lexicon: ModelLexicon, language: str) -> None:
        self.model = model
        self.aligner = Aligner(model, lexicon)
        self.normaliser = Normaliser(lexicon.word_ids, language)

    @classmethod
    def load(cls, directory: ChainDir, language: str) -> "SupervisionBuilder":
        """The builder of a directory's model and lexicon."""
        model = ChainModel.load(directory)
        return cls(model, read_model_lexicon(directory, model.transitions), language)

    def examples(self, items: Sequence[Item], directory: Path) -> CheckedSpeech:
        prepared = prepare_examples(self.model, self.aligner, self.normaliser, items, directory)
        return CheckedSpeech(*prepared)

    def check(self, items: Sequence[Item], source: JointSource, space: Workspace) -> CheckedSpeech:
        """If no text was read, the model gives the words."""
        if not source.reads_text:
            items = with_recognised_text(self.model, items, space.scratch)
        speech = self.examples(items, space.kept / "examples")
        if len(speech.usable) < 2:
            space.abandon()
            fault = f"two usable utterances are needed, and it has {len(speech.usable)}"
            causes = left_out_lines(speech.left_out)
            raise KaldiExtError("; ".join([f"{source.name}: {fault}", *causes]))
        return speech
