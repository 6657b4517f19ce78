"""Writing the copy of a model around a new graph."""

from dataclasses import replace
from pathlib import Path
from typing import TypeVar, cast

from kaldi_ext.directories.chain.copying import make_folder, mark_as_changed
from kaldi_ext.directories.chain.new_graph import write_graph
from kaldi_ext.directories.chain.own_files import PIECE_GRAPH_DIR
from kaldi_ext.directories.chain.parts import GraphFiles
from kaldi_ext.directories.chain.recogniser_dir import RecogniserDir
from kaldi_ext.directories.vosk.folder import VoskFolder
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.graphs.transition_states import TransitionStates
from kaldi_ext.lm.model import NgramModel
from kaldi_ext.types.fst import Fst

Dir = TypeVar("Dir", bound=RecogniserDir)
# What holds the numbers of words, which a new graph changes.
_NUMBERED = (
    *("HCLG.fst", "HCLr.fst", "Gr.fst", "disambig_tid.int", "words.txt", "relabel"),
    *("phones/align_lexicon.int", "phones/align_lexicon.txt"),
)
_OF_PHONES = (
    *("phones.txt", "phones/word_boundary.int", "phones/silence.csl"),
    "phones/optional_silence.int",
)
_CHANGED_NOTE = (
    "kaldi-ext has changed the words and n-grams of this model."
    " They spell parts of any text or transcripts that it was given."
)


def _copy_without_graph(directory: RecogniserDir, target: Path) -> Path:
    """Copy all that stays true with another graph. Returns the folder for that graph."""
    root = directory.root
    if directory.is_vosk:
        folder = directory.needed_graph().directory
        stale = [folder / name for name in _NUMBERED]
        stale += [root / name for name in ("rescore", "rnnlm", PIECE_GRAPH_DIR)]
        directory.copy_to(target, without=stale)
        return directory.in_copy(folder, target)
    graphs = filter(Path.is_dir, root.glob("*graph*"))
    directory.copy_to(target, without=[*(root / name for name in _NUMBERED), *graphs])
    lang = directory.lang or directory.needed_graph().directory
    make_folder(target / "graph/phones")
    for name in _OF_PHONES:
        if (lang / name).exists():
            copy_file(lang / name, target / "graph" / name)
    return target / "graph"


def write_model(
    directory: Dir,
    target: Path,
    hcl: Fst,
    ngrams: NgramModel,
    states: TransitionStates,
    static: bool,
) -> Dir:
    """Copy a model with this graph, which is static if asked, if the old one is, or for Kaldi."""
    folder = _copy_without_graph(directory, target)
    static = static or not directory.is_vosk or directory.needed_graph().is_static
    write_graph(folder, hcl, ngrams, states, static)
    mark_as_changed(target, _CHANGED_NOTE)
    if directory.is_vosk:
        return cast(Dir, VoskFolder.read(target))
    model = directory.in_copy(directory.model, target)
    graph = GraphFiles.find(folder)
    copy = replace(directory, root=target, model=model, graph=graph, lang_files=None)
    copy.follow_graph()
    return copy
