"""Write a Vosk model as a Kaldi chain directory, with the tree and the lexicon of its graph."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_ext.acoustic.lexicon import read_model_lexicon
from kaldi_ext.directories.files import copy_existing
from kaldi_ext.directories.orthography_file import ORTHOGRAPHY_FILE
from kaldi_ext.directories.vosk.folder import VoskFolder
from kaldi_ext.errors import KaldiExtError, concerning, needing_vosk
from kaldi_ext.formats.text import write_lines
from kaldi_ext.options.kaldi import ProcessorOptions
from kaldi_ext.runner.stage_log import keep_log
from kaldi_ext.steps.stage import stage

with needing_vosk("recover-tree"):
    from kaldi_ext.acoustic.chain_model import ChainModel

from kaldi_ext.directories.chain.front_end_copy import export_network
from kaldi_ext.directories.kaldi.dict_dir import (
    phone_names,
    write_dict_dir,
    write_phone_table,
)
from kaldi_ext.directories.kinds import ModelKind, find_model
from kaldi_ext.directories.opening import open_chain_dir
from kaldi_ext.formats.tree import write_tree
from kaldi_ext.graphs.contexts import UNSEEN, contexts_in
from kaldi_ext.lexicon.from_graph import walk_lexicon
from kaldi_ext.lexicon.positions import has_word_positions
from kaldi_ext.runner.workspace import new_directory
from kaldi_ext.trees import recover
from kaldi_ext.types.tree import Tree

log = logging.getLogger("kaldi_ext")
_RESERVED_WORDS = ("#0", "<s>", "</s>")
_GRAPH_FILES = ("HCLG.fst", "HCLr.fst", "Gr.fst", "disambig_tid.int")


class _Recovered(NamedTuple):
    """What was recovered from a graph. unspoken: the graph's words that the lexicon lacks."""

    tree: Tree
    num_contexts: int
    phone_names: dict[int, str]
    unspoken: set[str]


@stage
def recover_tree(
    vosk_dir: str | Path, exp_dir: str | Path, options: ProcessorOptions | None = None
) -> None:
    """Write a Vosk folder or zip as a Kaldi chain directory, with a tree and a dictionary.

    The tree is exact for every context in the model's graph.
    """
    source = Path(vosk_dir)
    target = Path(exp_dir)
    kind, root = find_model(source)
    if kind not in (ModelKind.VOSK, ModelKind.ZIP):
        raise KaldiExtError(f"{source} is no Vosk model, but {kind.value}, which has its own tree")

    with new_directory(target, made_from=root) as space:
        folder = open_chain_dir(source, space.scratch)
        if not isinstance(folder, VoskFolder):
            raise KaldiExtError(f"{source} is no Vosk model: what it holds has its own tree")
        recovered = _write_kaldi_dir(folder, space.out)

    keep_log(target)
    log.info(
        "wrote %s: %d pdfs, from the %d %s of the graph",
        target,
        recovered.tree.num_pdfs,
        recovered.num_contexts,
        "left biphones" if recovered.tree.context_width == 2 else "triphones",
    )
    if recovered.unspoken:
        log.warning(
            "%d words are no sentence alone, and so are not in the lexicon, such as %s",
            len(recovered.unspoken),
            min(recovered.unspoken),
        )
    log.info(
        "for a lang: utils/prepare_lang.sh --position-dependent-phones %s --phone-symbol-table"
        " %s %s <unknown-word> <work-dir> <lang>",
        "true" if has_word_positions(recovered.phone_names) else "false",
        target / "phones.txt",
        target / "dict",
    )


def _write_kaldi_dir(folder: VoskFolder, out: Path) -> _Recovered:
    """The graph is mapped from its file only until this returns, so that Windows can remove it."""
    model = ChainModel.load(folder)
    lexicon = read_model_lexicon(folder, model.transitions)
    names = phone_names(folder.graph.directory, model.transitions.topology.phones)
    silence_phones = [phone for phone in folder.silence_phones if phone in names]
    if not silence_phones:
        raise KaldiExtError(f"{folder.root}: --endpoint.silence-phones names none of its phones")

    with concerning(folder.graph.directory):
        seen = contexts_in(lexicon.graph.fst, lexicon.states).states
    tree = recover.recover_tree(seen, lexicon.states)
    spelling = {n: word for word, n in lexicon.word_ids.items() if word not in _RESERVED_WORDS}
    pronunciations = walk_lexicon(lexicon.graph.fst, lexicon.states, spelling, min(silence_phones))
    entries = [(spelling[word], phones) for word, phones in pronunciations]

    export_network(folder.model, folder.front_end_files, folder.subsampling, out)
    _export_graph(folder, lexicon.words, lexicon.states.num_pdfs, out / "graph")
    copy_existing(folder.root, [ORTHOGRAPHY_FILE], out)
    write_tree(out / "tree", tree)
    for directory in out, out / "graph":
        write_phone_table(directory / "phones.txt", names)
    write_dict_dir(out / "dict", entries, names, silence_phones)

    is_seen = seen != UNSEEN
    contexts = np.count_nonzero(is_seen.any(axis=2) if tree.context_width == 2 else is_seen)
    unspoken = set(spelling.values()) - {word for word, _ in entries}
    return _Recovered(tree, int(contexts), names, unspoken)


def _export_graph(
    folder: VoskFolder, words: Mapping[int, str], num_pdfs: int, target: Path
) -> None:
    """Export the graph with what scoring needs, so that its directory can stand for a lang."""
    source = folder.graph.directory
    (target / "phones").mkdir(parents=True)
    copy_existing(source, _GRAPH_FILES, target)
    for place in source, source / "phones":
        copy_existing(place, ["word_boundary.int"], target / "phones")
    write_lines(
        target / "words.txt", (f"{word} {number}" for number, word in sorted(words.items()))
    )
    write_lines(target / "num_pdfs", [str(num_pdfs)])
    silence = ":".join(map(str, folder.silence_phones))
    write_lines(target / "phones/silence.csl", [silence])
