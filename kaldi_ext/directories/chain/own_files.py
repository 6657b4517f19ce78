"""Which files of a model's folder are the model's own, and so may go into a copy.

Anything else there, such as a report of `evaluate` or a recording, may be private.
"""

from collections.abc import Collection, Mapping
from fnmatch import fnmatchcase
from pathlib import PurePath

from kaldi_ext.directories.orthography_file import ORTHOGRAPHY_FILE

PIECE_GRAPH_DIR = "graph_pieces"
_NOTICES = ("README", "LICENSE", "LICENCE", "COPYING", "NOTICE", "AUTHORS")
_OF_DOCUMENTS = ("", ".txt", ".md", ".rst", ".pdf")
_NETWORK = ("final.mdl", "tree", "global_cmvn.stats", "frame_subsampling_factor", "cmvn_opts")
_CONFIGS = ("model.conf", "mfcc.conf", "fbank.conf", "pitch.conf")
GRAPH_FILES = (
    *("HCLG.fst", "HCLr.fst", "Gr.fst", "disambig_tid.int", "words.txt", "phones.txt", "relabel"),
    *("num_pdfs", "word_boundary.int", "phones/*.int", "phones/*.csl", "phones/*.txt"),
)
_EXTRACTOR = (
    *("final.*", "global_cmvn.stats", "online_cmvn.conf", "splice.conf", "splice_opts"),
    "online_cmvn_iextractor",
)
_RNNLM = (
    "final.raw",
    "*.mat",
    "special_symbol_opts.*",
    "word_feats.txt",
    "features.txt",
    "oov.txt",
)
_BY_VOSK_FOLDER = {
    "am": (*_NETWORK, "phones.txt"),
    "conf": _CONFIGS,
    "graph": GRAPH_FILES,
    PIECE_GRAPH_DIR: (*GRAPH_FILES, "pieces.json"),
    "ivector": _EXTRACTOR,
    "rescore": ("G.carpa", "G.fst"),
    "rnnlm": _RNNLM,
}
# Kaldi's recipes and kaldi-active-grammar fix the names of their files, but not the folders.
_OF_KALDI = (
    *_NETWORK,
    *GRAPH_FILES,
    *_EXTRACTOR,
    *("*.conf", "*.fst", "*.int", "*.csl", "*.irelabel", "0.trans_mdl", "online_cmvn", "g2p/*"),
    *("*lexicon*.txt", "words.*.txt", "left_context_phones.txt", "nonterminals.txt", "KAG_VERSION"),
)


def _is_notice(path: PurePath) -> bool:
    """Whether a file is a notice, such as `LICENSE.MIT` or `readme.md`, but not `notice.wav`."""
    if path.name.startswith(_NOTICES) and path.name.isupper():
        return True
    return path.name.upper().startswith(_NOTICES) and path.suffix.lower() in _OF_DOCUMENTS


def _is_of_any_model(path: PurePath) -> bool:
    top, *below = path.parts
    return top == ORTHOGRAPHY_FILE or top.upper() == "LICENSES" or (not below and _is_notice(path))


def is_listed_file(path: PurePath, by_folder: Mapping[str, Collection[str]]) -> bool:
    """Whether a file matches the patterns of its top folder, which is "" in the model's root."""
    top, *below = path.parts if path.parent.name else ("", path.name)
    is_listed = any(fnmatchcase("/".join(below), name) for name in by_folder.get(top, ()))
    return is_listed or _is_of_any_model(path)


def is_own_file(path: PurePath, is_vosk: bool, is_flat: bool) -> bool:
    """Whether a file is part of a model.

    path: from the model's root.  is_flat: whether `final.mdl` lies in that root.
    """
    if not is_vosk:
        return _is_of_any_model(path) or any(map(path.match, _OF_KALDI))
    names = (*_NETWORK, *_CONFIGS, *GRAPH_FILES) if is_flat else ()
    is_in_root = any(fnmatchcase(path.as_posix(), name) for name in names)
    return is_in_root or is_listed_file(path, _BY_VOSK_FOLDER)
