"""Which files of a model's folder are the model's own, and so may go into a copy.

Anything else there, such as a report of `evaluate` or a recording, may be private.
"""

from fnmatch import fnmatchcase
from pathlib import PurePath

from kaldi_ext.directories.orthography_file import ORTHOGRAPHY_FILE

PIECE_GRAPH_DIR = "graph_pieces"
_NOTICES = ("README", "LICENSE", "LICENCE", "COPYING", "NOTICE", "AUTHORS")
_OF_DOCUMENTS = ("", ".txt", ".md", ".rst", ".pdf")
_NETWORK = ("final.mdl", "tree", "global_cmvn.stats", "frame_subsampling_factor", "cmvn_opts")
_CONFIGS = ("model.conf", "mfcc.conf", "fbank.conf", "pitch.conf")
_GRAPH = (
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
    "graph": _GRAPH,
    PIECE_GRAPH_DIR: (*_GRAPH, "pieces.json"),
    "ivector": _EXTRACTOR,
    "rescore": ("G.carpa", "G.fst"),
    "rnnlm": _RNNLM,
}
# Kaldi's recipes and kaldi-active-grammar fix the names of their files, but not the folders.
_OF_KALDI = (
    *_NETWORK,
    *_GRAPH,
    *_EXTRACTOR,
    *("*.conf", "*.fst", "*.int", "*.csl", "*.irelabel", "0.trans_mdl", "online_cmvn", "g2p/*"),
    *("*lexicon*.txt", "words.*.txt", "left_context_phones.txt", "nonterminals.txt", "KAG_VERSION"),
)


def _is_notice(path: PurePath) -> bool:
    """Whether a file is a notice, such as `LICENSE.MIT` or `readme.md`, but not `notice.wav`."""
    if path.name.startswith(_NOTICES) and path.name.isupper():
        return True
    return path.name.upper().startswith(_NOTICES) and path.suffix.lower() in _OF_DOCUMENTS


def is_own_file(path: PurePath, is_vosk: bool, is_flat: bool) -> bool:
    """Whether a file is part of a model.

    path: from the model's root.  is_flat: whether `final.mdl` lies in that root.
    """
    top, *below = path.parts
    if top == ORTHOGRAPHY_FILE or top.upper() == "LICENSES" or (not below and _is_notice(path)):
        return True
    if not is_vosk:
        return any(map(path.match, _OF_KALDI))
    if top in _BY_VOSK_FOLDER:
        return any(fnmatchcase("/".join(below), name) for name in _BY_VOSK_FOLDER[top])
    names = (*_NETWORK, *_CONFIGS, *_GRAPH) if is_flat else ()
    return any(fnmatchcase(path.as_posix(), name) for name in names)
