"""A Vosk model's graph, under the names that Kaldi's scripts read."""

from collections.abc import Mapping
from pathlib import Path

from kaldi_ext.directories.files import copy_existing
from kaldi_ext.directories.vosk.folder import VoskFolder
from kaldi_ext.formats.text import write_lines

_GRAPH_FILES = ("HCLG.fst", "HCLr.fst", "Gr.fst", "disambig_tid.int")


def export_graph(folder: VoskFolder, words: Mapping[int, str], num_pdfs: int, target: Path) -> None:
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
