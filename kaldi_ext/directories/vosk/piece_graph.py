"""The second graph of a Vosk folder, whose word pieces spell the words that `graph/` lacks.

Stock Vosk cannot join pieces, and never looks at it. It notes which `graph/` it was made with, so
that it cannot override one that was changed later.
"""

import hashlib
import logging
from dataclasses import replace
from pathlib import Path

from kaldi_ext.directories.chain.own_files import PIECE_GRAPH_DIR
from kaldi_ext.directories.chain.parts import GraphFiles
from kaldi_ext.directories.chain.recogniser_dir import RecogniserDir
from kaldi_ext.directories.vosk.folder import VoskFolder
from kaldi_ext.formats.records import read_record, write_record

log = logging.getLogger("kaldi_ext")
_RECORD = "pieces.json"


def _digest(graph: GraphFiles) -> str:
    digest = hashlib.sha256()
    for path in filter(None, (graph.fst, graph.grammar)):
        with open(path, "rb") as stream:
            digest.update(hashlib.file_digest(stream, "sha256").digest())
    return digest.hexdigest()


def pair_piece_graph(root: Path, acoustic_scale: float) -> None:
    """Note that the graph of pieces in `root` goes with its present `graph/`."""
    record = {"acoustic_scale": acoustic_scale, "word_graph": _digest(VoskFolder.read(root).graph)}
    write_record(root / PIECE_GRAPH_DIR / _RECORD, record)


def with_piece_graph(directory: RecogniserDir) -> VoskFolder | None:
    """The model with its graph of pieces in place of `graph/`, if it has a current one."""
    folder = directory.root / PIECE_GRAPH_DIR
    if not isinstance(directory, VoskFolder) or not folder.exists():
        return None
    record = read_record(folder / _RECORD)
    if directory.rescorers or record.get("word_graph") != _digest(directory.graph):
        log.warning("%s is not used, since the model's other graph has changed: remove it", folder)
        return None
    graph = replace(GraphFiles.find(folder), word_boundary=directory.graph.word_boundary)
    scale = {"acoustic-scale": str(record.get("acoustic_scale", 1.0))}
    return replace(directory, graph=graph, decoder_options=directory.decoder_options | scale)
