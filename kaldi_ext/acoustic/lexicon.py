"""A model's lexicon: its words, and the HMM states that say them."""

from typing import NamedTuple

from kaldi_ext.directories.chain.archives import naming_archive
from kaldi_ext.directories.chain.base import ChainDir
from kaldi_ext.directories.chain.lang import LangFiles
from kaldi_ext.directories.chain.parts import GraphFiles
from kaldi_ext.errors import concerning
from kaldi_ext.formats.fst import read_fst, read_word_labels
from kaldi_ext.formats.tree import read_tree
from kaldi_ext.graphs.older_topology import has_older_topology, restate_by_graph, restate_by_tree
from kaldi_ext.graphs.pronunciations import pronunciation_graph
from kaldi_ext.graphs.supervision import Lexicon
from kaldi_ext.graphs.transition_states import TransitionStates
from kaldi_ext.types.fst import Fst
from kaldi_ext.types.transitions import TransitionModel


class ModelLexicon(NamedTuple):
    """All that aligning and LF-MMI training need to know of words, beside an acoustic model.

    states: the transition states. Those of Kaldi's older chain topology have new labels.
    graph: the pronunciations, as paths through those states.
    word_ids: the label in `graph` of each word that it can say.
    words: the words of lattices, by their ids.
    """

    states: TransitionStates
    graph: Lexicon
    word_ids: dict[str, int]
    words: dict[int, str]
    silence_phones: list[int]

    @classmethod
    def of(
        cls, fst: Fst, states: TransitionStates, words: dict[int, str], silence_phones: list[int]
    ) -> "ModelLexicon":
        """The lexicon of an HCL or an HCLG, whose outputs are the ids of `words`."""
        graph = Lexicon(fst, states)
        spoken = graph.word_ids()
        word_ids = {word: number for number, word in words.items() if number in spoken}
        return cls(states, graph, word_ids, words, silence_phones)


def read_model_lexicon(directory: ChainDir, transitions: TransitionModel) -> ModelLexicon:
    """The lexicon of the directory's lang, if it has one, and otherwise of its graph."""
    with naming_archive(directory.archive, directory.root):
        if directory.lang_files:
            return _read_lang(directory.lang_files, transitions, directory.silence_phones)
        return _read_graph(directory.needed_graph(), transitions, directory.silence_phones)


def _read_graph(files: GraphFiles, transitions: TransitionModel, silent: list[int]) -> ModelLexicon:
    graph = read_fst(files.fst)
    if has_older_topology(transitions):
        with concerning(files.fst):
            transitions, graph = restate_by_graph(transitions, graph)
    symbols = words = files.words()
    # Lookahead renumbers the words of HCLr.fst, and Gr.fst turns them back.
    if files.grammar and (labels := read_word_labels(files.grammar)):
        symbols = {labels[number]: word for number, word in words.items() if number in labels}
    lexicon = ModelLexicon.of(graph, TransitionStates.of(transitions), symbols, silent)
    return lexicon._replace(words=words)


def _read_lang(files: LangFiles, transitions: TransitionModel, silent: list[int]) -> ModelLexicon:
    words, entries, silence = files.read(transitions.topology.phones, silent)
    tree = read_tree(files.tree)
    with concerning(files.tree):
        if has_older_topology(transitions):
            transitions = restate_by_tree(transitions, tree)
        states = TransitionStates.of(transitions)
        graph = pronunciation_graph(tree, states, entries, silence)
        return ModelLexicon.of(graph, states, words, silent)
