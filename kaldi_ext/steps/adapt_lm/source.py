"""What a model's graph holds: its lexicon, its n-grams and the HMMs of its phones."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kaldi_ext.arrays import Bools, Ints
from kaldi_ext.directories.chain.parts import GraphFiles
from kaldi_ext.directories.chain.recogniser_dir import RecogniserDir
from kaldi_ext.directories.kaldi.active_grammar_dir import ActiveGrammarDir
from kaldi_ext.directories.kaldi.dict_dir import phone_names
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.formats.fst import read_fst, read_fst_kind, read_word_labels
from kaldi_ext.formats.ngram_fst import read_ngram_fst
from kaldi_ext.formats.text import read_integer_lines
from kaldi_ext.formats.transitions import read_transitions
from kaldi_ext.formats.tree import read_tree
from kaldi_ext.graphs.contexts import contexts_in
from kaldi_ext.graphs.hcl import PhoneHmms, Phones
from kaldi_ext.graphs.transition_states import TransitionStates
from kaldi_ext.lexicon.from_graph import walk_lexicon
from kaldi_ext.lexicon.positions import WordPositions
from kaldi_ext.lm.grammar import WordTable, ngrams_of_grammar
from kaldi_ext.lm.model import ABSENT, NgramModel
from kaldi_ext.options.adapt_lm import AdaptLmOptions
from kaldi_ext.trees.recover import recover_tree
from kaldi_ext.types.fst import Fst
from kaldi_ext.types.transitions import TransitionModel

_NO_WORDS = ("#0", "<s>", "</s>")
_OWN_TEXT = "--only-text true makes a new language model from --text and --words"


@dataclass(frozen=True, eq=False)
class GraphSource:
    """The parts of a model's graph.

    `words` number the outputs of `hcl` and the n-grams. Not all are in the `lexicon`.
    hcl: None if the model came without one.  before_finals: as in `GraphContexts`.
    """

    words: Sequence[str]
    lexicon: dict[str, list[Phones]]
    ngrams: NgramModel | None
    hmms: PhoneHmms
    positions: WordPositions
    silence: int
    hcl: Fst | None = None
    before_finals: Bools | None = None


def check_editable(directory: RecogniserDir, options: AdaptLmOptions) -> None:
    """Refuse, before any work, a model whose graph cannot take the change."""
    name = directory.archive or directory.root
    if isinstance(directory, ActiveGrammarDir):
        raise KaldiExtError(
            f"{name} is for kaldi-active-grammar: add words to its user_lexicon.txt"
        )
    if directory.rescorers and not options.drop_rescoring:
        raise KaldiExtError(
            f"{name}: the language model in {directory.rescorers[0]}/ would undo the change."
            " --drop-rescoring true leaves it out, at some cost in accuracy"
        )
    if options.only_text:
        return
    if directory.lang:
        if not (directory.lang / "G.fst").exists():
            raise KaldiExtError(
                f"{directory.lang} has no G.fst: name the lang of the graph, or {_OWN_TEXT}"
            )
    elif directory.needed_graph().in_parts().is_static:
        remedy = "take a model with HCLr.fst and Gr.fst, as the small and lgraph ones are"
        raise KaldiExtError(
            f"{name} has only a static HCLG.fst, whose n-grams cannot be read:"
            f" {remedy if directory.is_vosk else 'name its lang with --lang'}; or {_OWN_TEXT}"
        )


def _read_ngrams(path: Path, table: WordTable) -> NgramModel:
    if read_fst_kind(path) == "ngram":
        return read_ngram_fst(path, table)
    grammar = read_fst(path)
    try:
        return ngrams_of_grammar(grammar, table)
    except KaldiExtError as error:
        raise KaldiExtError(f"{path}: {error}; {_OWN_TEXT}") from error


def _by_word(
    entries: Iterable[tuple[int, Phones]], words: Sequence[str]
) -> dict[str, list[Phones]]:
    lexicon = defaultdict(list)
    for word, phones in sorted(entries):
        lexicon[words[word]].append(phones)
    return dict(lexicon)


def _positions(
    folder: Path, transitions: TransitionModel, lexicon: dict[str, list[Phones]]
) -> WordPositions:
    names = phone_names(folder, transitions.topology.phones)
    return WordPositions.of_lexicon(names, (row for rows in lexicon.values() for row in rows))


def _hmms_of_tree(path: Path, transitions: TransitionModel) -> PhoneHmms:
    tree = read_tree(path)
    with concerning(path):
        return PhoneHmms(tree, transitions)


def _from_lang(
    directory: RecogniserDir, transitions: TransitionModel, with_ngrams: bool
) -> GraphSource:
    files, lang = directory.lang_files, directory.lang
    assert files
    assert lang
    symbols, entries, silence = files.read(transitions.topology.phones, directory.silence_phones)
    table = WordTable(symbols)
    numbers = table.numbers(np.array([entry.word for entry in entries])).tolist()
    pronunciations = (entry.phones for entry in entries)
    lexicon = _by_word(zip(numbers, pronunciations, strict=True), table.words)
    ngrams = _read_ngrams(lang / "G.fst", table) if with_ngrams else None
    hmms = _hmms_of_tree(files.tree, transitions)
    positions = _positions(lang, transitions, lexicon)
    return GraphSource(table.words, lexicon, ngrams, hmms, positions, silence)


def _word_numbers(files: GraphFiles, labels: Ints, table: WordTable) -> Ints:
    """The number in `table` of each output label. Gr.fst may undo lookahead's renumbering."""
    if files.grammar and (label_of := read_word_labels(files.grammar)):
        word_of = {label: word for word, label in label_of.items() if word} | {0: 0}
        distinct, places = np.unique(labels, return_inverse=True)
        labels = np.array([word_of.get(label, ABSENT) for label in distinct.tolist()])[places]
    return table.find(labels)


def _read_graph(files: GraphFiles, table: WordTable, states: TransitionStates) -> Fst:
    """Read the graph with the numbers of `table`, without the arcs of symbols that are no words."""
    graph = read_fst(files.fst)
    disambiguation = read_integer_lines(files.disambiguation) if files.grammar else []
    extra_labels = graph.inputs[graph.inputs >= len(states.of_label)]
    if not np.isin(extra_labels, [label for row in disambiguation for label in row]).all():
        raise KaldiExtError(f"{files.fst} has transition-ids that the model lacks")
    if not (np.isfinite(graph.costs).all() and (graph.final_costs > -np.inf).all()):
        raise KaldiExtError(f"{files.fst} is damaged: some of its costs are no numbers")
    numbers = _word_numbers(files, graph.outputs, table)
    is_word = np.array([word not in _NO_WORDS for word in table.words])
    arcs = graph.arcs._replace(outputs=numbers).select((numbers != ABSENT) & is_word[numbers])
    return Fst.of_arcs(graph.start, graph.final_costs, arcs)


def read_graph_source(directory: RecogniserDir, with_ngrams: bool = True) -> GraphSource:
    transitions = read_transitions(directory.model)
    with concerning(directory.model):
        states = TransitionStates.of(transitions)
    if directory.lang:
        return _from_lang(directory, transitions, with_ngrams)

    files = directory.needed_graph().in_parts()
    table = WordTable(files.words())
    ngrams = _read_ngrams(files.grammar, table) if with_ngrams and files.grammar else None
    graph = _read_graph(files, table, states)
    silence = min(directory.silence_phones)
    with concerning(files.fst):
        contexts = contexts_in(graph, states)
        entries = walk_lexicon(graph, states, range(1, len(table.words)), silence)
        if not entries:
            raise KaldiExtError("it is damaged: no word of its table can be said")
    tree = directory.root / "tree"
    if tree.exists() and not directory.is_vosk:
        hmms = _hmms_of_tree(tree, transitions)
    else:
        hmms = PhoneHmms(recover_tree(contexts.states, states), transitions)
    lexicon = _by_word(entries, table.words)
    positions = _positions(files.directory, transitions, lexicon)
    hcl = None if files.is_static else graph
    return GraphSource(
        table.words, lexicon, ngrams, hmms, positions, silence, hcl, contexts.before_finals
    )
