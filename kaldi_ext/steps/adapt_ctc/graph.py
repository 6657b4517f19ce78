"""The graphs of a CTC model: the speller alone, and with the user's words and text."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.directories.chain.new_graph import write_graph
from kaldi_ext.directories.chain.parts import GraphFiles
from kaldi_ext.directories.kaldi.encoder_dir import GRAPH_DIR, EncoderDir
from kaldi_ext.directories.orthography_file import write_orthography
from kaldi_ext.directories.vosk.new_folder import write_phones
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.formats.transitions import write_transitions
from kaldi_ext.formats.tree import write_tree
from kaldi_ext.graphs.hcl import LexiconEntry, PhoneHmms, Phones, build_hcl
from kaldi_ext.graphs.transition_states import TransitionStates
from kaldi_ext.lexicon.biphones import SILENCE_PHONE, phones_of_word
from kaldi_ext.lexicon.word_pieces import CONTINUED
from kaldi_ext.lm.model import NgramModel
from kaldi_ext.methods.tied_posteriors.ctc_speller import (
    SPELLER_ORDER,
    TextTrust,
    continuing_cost,
    speller_ngrams,
)
from kaldi_ext.options.adapt_lm import AdaptLmOptions
from kaldi_ext.steps.adapt_ctc.model import CtcModel
from kaldi_ext.steps.adapt_lm.adaptation_data import LmAdaptationData
from kaldi_ext.steps.adapt_lm.adapted_graph import adapt_graph
from kaldi_ext.steps.adapt_lm.source import read_graph_source
from kaldi_ext.steps.adapt_lm.typed_files import ListedName
from kaldi_ext.steps.train_nnet.text import LmText
from kaldi_ext.types.fst import Fst


def _write_files(folder: Path, model: CtcModel, hcl: Fst, ngrams: NgramModel) -> GraphFiles:
    """Write the graph and the phones into a model's `folder`."""
    write_phones(folder, model.lexicon.letters)
    states = TransitionStates.of(model.biphones.transitions)
    write_graph(folder / GRAPH_DIR, hcl, ngrams, states, static=True)
    copy_file(folder / GRAPH_DIR / "phones.txt", folder / "phones.txt")
    return GraphFiles.find(folder / GRAPH_DIR)


class CtcWords(NamedTuple):
    """The words of a graph, with the speller's letters, and their n-grams."""

    lexicon: dict[str, list[Phones]]
    ngrams: NgramModel

    @classmethod
    def of_speller(cls, letters: list[str]) -> "CtcWords":
        lexicon = {
            letter + mark: [phones_of_word([sound], is_continued=bool(mark))]
            for sound, letter in enumerate(letters, 1)
            for mark in (CONTINUED, "")
        }
        return cls(lexicon, speller_ngrams(letters))

    @classmethod
    def read(cls, directory: EncoderDir) -> "CtcWords":
        source = read_graph_source(directory)
        assert source.ngrams
        return cls(source.lexicon, source.ngrams)

    def write_graph(self, folder: Path, model: CtcModel) -> GraphFiles:
        """Write their graph, in the model's contexts, into a model's `folder`."""
        entries = []
        for label, word in enumerate(self.ngrams.words):
            is_continued = word.endswith(CONTINUED)
            cost = continuing_cost(len(model.lexicon.letters)) if is_continued else 0.0
            for phones in self.lexicon.get(word, []):
                entries.append(LexiconEntry(label, phones, cost, is_continued))
        hmms = PhoneHmms(model.biphones.tree, model.biphones.transitions)
        return _write_files(folder, model, build_hcl(entries, hmms, SILENCE_PHONE), self.ngrams)


class CtcGraph(NamedTuple):
    """A graph, the acoustic scale that suits its text, and the words that it could not take."""

    files: GraphFiles
    acoustic_scale: float
    left_out: list[LeftOut]


class CtcGraphWriter:
    """The writer of a model's graphs. It adds the listed names and a text as adapt-lm does.

    start: the graph that they are added to.
    """

    def __init__(
        self,
        model: CtcModel,
        words: CtcWords,
        names: Sequence[ListedName],
        language: str,
        folder: Path,
    ) -> None:
        self._model = model
        self._names = names
        self._language = language
        self._has_text = words.ngrams.order > SPELLER_ORDER
        self.start = CtcGraph(words.write_graph(folder, model), model.acoustic_scale, [])
        write_tree(folder / "tree", model.biphones.tree)
        write_transitions(folder / "final.mdl", model.biphones.transitions)
        write_orthography(folder, model.lexicon.orthography)
        self._directory = EncoderDir(
            root=folder,
            model=folder / "final.mdl",
            graph=self.start.files,
            subsampling=model.acoustic_model().subsampling,
            silence_phones=[SILENCE_PHONE],
        )
        self._source = read_graph_source(self._directory)

    def write(self, folder: Path, text: LmText, is_cautious: bool = True) -> CtcGraph:
        """Write a graph into a model's `folder`. Beside an earlier text, a new one is weighed."""
        trust = TextTrust.of(text.sentences, is_cautious)
        weight = None if self._has_text else trust.weight
        options = AdaptLmOptions(language=self._language, text_weight=weight)
        data = LmAdaptationData(self._names, [" ".join(words) for words in text.sentences])
        adapted = adapt_graph(self._directory, self._source, data, options)
        files = _write_files(folder, self._model, adapted.hcl, adapted.ngrams)
        scale = min(trust.acoustic_scale, self.start.acoustic_scale)
        return CtcGraph(files, scale, adapted.new.left_out)
