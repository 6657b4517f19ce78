"""A model's lexicon: its words, and the HMM states that say them."""

from pathlib import Path
from typing import NamedTuple

from kaldi_ext.directories.chain.archives import naming_archive
from kaldi_ext.directories.chain.lang import LangFiles
from kaldi_ext.directories.chain.parts import GraphFiles
from kaldi_ext.directories.chain.recogniser_dir import RecogniserDir
from kaldi_ext.directories.kaldi.dict_dir import phone_names
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.formats.fst import read_fst
from kaldi_ext.formats.tree import read_tree
from kaldi_ext.graphs.hcl import PhoneHmms, build_hcl
from kaldi_ext.graphs.older_topology import restate_by_graph, restate_by_tree
from kaldi_ext.graphs.supervision import SupervisionCompiler
from kaldi_ext.graphs.transition_states import TransitionStates, has_older_topology
from kaldi_ext.lexicon.positions import WordPositions
from kaldi_ext.lexicon.spelled_words import WordSpeller
from kaldi_ext.text.orthography import Orthography
from kaldi_ext.types.fst import Fst
from kaldi_ext.types.transitions import TransitionModel


class ModelLexicon(NamedTuple):
    """All that aligning and LF-MMI training need to know of words, beside an acoustic model.

    states: the transition states. Those of Kaldi's older chain topology have new labels.
    graph: the pronunciations, as paths through those states.
    word_ids: the label in `graph` of each word that it can say.
    words: the words of lattices, by their ids.
    speller: the phones of other words, for a model that can spell them.
    """

    states: TransitionStates
    graph: SupervisionCompiler
    word_ids: dict[str, int]
    words: dict[int, str]
    silence_phones: list[int]
    speller: WordSpeller | None = None

    @classmethod
    def of(
        cls, fst: Fst, states: TransitionStates, words: dict[int, str], silence_phones: list[int]
    ) -> "ModelLexicon":
        """The lexicon of an HCL or an HCLG, whose outputs are the ids of `words`."""
        graph = SupervisionCompiler(fst, states)
        spoken = graph.word_ids()
        word_ids = {word: number for number, word in words.items() if number in spoken}
        return cls(states, graph, word_ids, words, silence_phones)


def read_model_lexicon(directory: RecogniserDir, transitions: TransitionModel) -> ModelLexicon:
    """The lexicon of the directory's lang, if it has one, and otherwise of its graph."""
    with naming_archive(directory.archive, directory.root):
        files = directory.lexicon_files
        return read_lexicon(files, transitions, directory.silence_phones, directory.orthography())


def read_lexicon(
    files: LangFiles | GraphFiles,
    transitions: TransitionModel,
    silence_phones: list[int],
    orthography: Orthography | None,
) -> ModelLexicon:
    """The lexicon of a lang or a graph. With spelling rules, it can say any word."""
    if isinstance(files, LangFiles):
        lexicon = _read_lang(files, transitions, silence_phones)
        folder = files.words.parent
    else:
        lexicon = _read_graph(files, transitions, silence_phones)
        folder = files.directory
    return lexicon._replace(speller=word_speller(orthography, folder, transitions))


def word_speller(
    orthography: Orthography | None, folder: Path, transitions: TransitionModel
) -> WordSpeller | None:
    """The speller of a model with spelling rules. `folder` is its lang or its graph."""
    if orthography is None:
        return None
    positions = WordPositions.of_names(phone_names(folder, transitions.topology.phones))
    return WordSpeller(orthography, positions)


def _read_graph(files: GraphFiles, transitions: TransitionModel, silent: list[int]) -> ModelLexicon:
    graph = read_fst(files.fst)
    if has_older_topology(transitions):
        with concerning(files.fst):
            transitions, graph = restate_by_graph(transitions, graph)
    words = files.words()
    symbols = files.by_label(words)
    lexicon = ModelLexicon.of(graph, TransitionStates.of(transitions), symbols, silent)
    return lexicon._replace(words=words)


def _read_lang(files: LangFiles, transitions: TransitionModel, silent: list[int]) -> ModelLexicon:
    words, entries, silence = files.read(transitions.topology.phones, silent)
    tree = read_tree(files.tree)
    with concerning(files.tree):
        if (tree.context_width, tree.central_position) not in [(1, 0), (2, 1)]:
            raise KaldiExtError(
                "its context is more than the left phone, which only a graph serves"
            )
        if has_older_topology(transitions):
            transitions = restate_by_tree(transitions, tree)
        hmms = PhoneHmms(tree, transitions)
    return ModelLexicon.of(build_hcl(entries, hmms, silence), hmms.states, words, silent)
