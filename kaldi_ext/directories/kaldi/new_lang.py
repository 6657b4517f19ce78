"""Writing the lang directory of a graph of ours, for Kaldi's scripts and for `align`."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from kaldi_ext.directories.chain.copying import make_folder
from kaldi_ext.directories.chain.parts import GraphFiles
from kaldi_ext.formats.codec import write_object
from kaldi_ext.formats.fst import read_fst, write_vector_fst
from kaldi_ext.formats.ngram_fst import read_ngram_fst
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.formats.text import read_map, read_symbols, write_integer_lines, write_lines
from kaldi_ext.formats.transitions import emit_topology
from kaldi_ext.graphs.hcl import LexiconEntry
from kaldi_ext.graphs.lexicon_fst import disambiguated, lexicon_fst
from kaldi_ext.graphs.transition_states import TransitionStates
from kaldi_ext.lexicon.biphones import SILENCE_PHONE
from kaldi_ext.lexicon.positions import base_name
from kaldi_ext.lexicon.word_pieces import CONTINUED
from kaldi_ext.lm.grammar import WordTable, grammar_of
from kaldi_ext.types.fst import Fst
from kaldi_ext.types.transitions import TransitionModel

LANG_DIR = "lang"
LANG_NAMES = (
    *("words.txt", "phones.txt", "topo", "oov.txt", "oov.int", "L.fst", "L_disambig.fst", "G.fst"),
    *("phones/*.int", "phones/*.csl", "phones/*.txt"),
)
_OOV_WORD = "<unk>"
_BACKOFF = "#0"


def _write_table(path: Path, symbols: Sequence[str]) -> None:
    write_lines(path, (f"{symbol} {number}" for number, symbol in enumerate(symbols)))


def _write_phone_lists(
    folder: Path, lists: Mapping[str, Sequence[int]], names: Sequence[str]
) -> None:
    for name, phones in lists.items():
        write_lines(folder / f"{name}.txt", (names[phone] for phone in phones))
        write_lines(folder / f"{name}.int", map(str, phones))
        write_lines(folder / f"{name}.csl", [":".join(map(str, phones))])


def _write_tree_files(folder: Path, names: Sequence[str]) -> None:
    """Write what building a new tree needs. names: of the phones, after `<eps>`."""
    sets = defaultdict(list)
    places = defaultdict(list)
    for phone, name in enumerate(names[1:], 1):
        sound = base_name(name).removesuffix(CONTINUED)
        sets[sound].append(phone)
        places[name.removeprefix(sound)].append(phone)
    for suffix, spell in ("txt", names.__getitem__), ("int", str):
        rows = [" ".join(map(spell, phones)) for phones in sets.values()]
        write_lines(folder / f"sets.{suffix}", rows)
        write_lines(folder / f"roots.{suffix}", (f"shared split {row}" for row in rows))
        questions = (" ".join(map(spell, phones)) for phones in places.values())
        write_lines(folder / f"extra_questions.{suffix}", questions)


def _with_backoff_symbol(grammar: Fst, symbol: int) -> Fst:
    """G as arpa2fst writes it: a backoff arc reads `symbol`, and arcs are sorted by their input."""
    labels = np.where(grammar.inputs == 0, symbol, grammar.inputs)
    arcs = grammar.arcs._replace(inputs=labels, outputs=labels)
    grammar = Fst.of_arcs(grammar.start, grammar.final_costs, arcs)
    return grammar._replace(outputs=np.where(grammar.outputs == symbol, 0, grammar.outputs))


def write_lang(lang: Path, graph_dir: Path, transitions: TransitionModel) -> None:
    """Write the lexicon and the n-grams of a graph from `write_graph`, with its words' numbers."""
    from kaldi_ext.lexicon.from_graph import walk_lexicon  # slow to load

    graph = GraphFiles.find(graph_dir).in_parts()
    assert graph.grammar
    assert graph.word_boundary
    table = WordTable(graph.words())
    words = list(dict.fromkeys([*table.words, _OOV_WORD, _BACKOFF, "<s>", "</s>"]))
    oov = words.index(_OOV_WORD)
    places = read_map(graph.word_boundary).items()
    # No phone is trained on unknown speech, and Kaldi takes no word that sounds like a pause.
    oov_phone = next(int(phone) for phone, place in places if place == "singleton")
    states = TransitionStates.of(transitions)
    found = walk_lexicon(read_fst(graph.fst), states, range(1, len(table.words)), SILENCE_PHONE)
    entries = [
        LexiconEntry(word, said, is_continued=words[word].endswith(CONTINUED))
        for word, said in sorted({*found, (oov, (oov_phone,))})
    ]

    phones = list(read_symbols(graph_dir / "phones.txt").values())
    zero = len(phones)
    distinct = disambiguated(entries, SILENCE_PHONE, zero)
    symbols = range(zero, max(zero + 1, *(entry.phones[-1] for entry in distinct)) + 1)
    phones += [f"#{symbol - zero}" for symbol in symbols]

    folder = lang / "phones"
    make_folder(folder)
    _write_table(lang / "words.txt", words)
    _write_table(lang / "phones.txt", phones)
    write_lines(lang / "oov.txt", [_OOV_WORD])
    write_lines(lang / "oov.int", [str(oov)])
    write_object(lang / "topo", emit_topology, transitions.topology, binary=False)
    lists = dict.fromkeys(("silence", "optional_silence", "context_indep"), (SILENCE_PHONE,))
    spoken = range(SILENCE_PHONE + 1, zero)
    _write_phone_lists(folder, {**lists, "nonsilence": spoken, "disambig": symbols}, phones)
    _write_tree_files(folder, phones[:zero])
    copy_file(graph.word_boundary, folder / "word_boundary.int")
    write_lines(folder / "word_boundary.txt", (f"{phones[int(n)]} {place}" for n, place in places))
    pause = LexiconEntry(0, (SILENCE_PHONE,))
    rows = ([entry.word, entry.word, *entry.phones] for entry in [pause, *entries])
    write_integer_lines(folder / "align_lexicon.int", rows)

    backoff = words.index(_BACKOFF)
    write_vector_fst(lang / "L.fst", lexicon_fst(entries, SILENCE_PHONE))
    write_vector_fst(lang / "L_disambig.fst", lexicon_fst(distinct, SILENCE_PHONE, (zero, backoff)))
    grammar = grammar_of(read_ngram_fst(graph.grammar, table)).fst
    write_vector_fst(lang / "G.fst", _with_backoff_symbol(grammar, backoff))
