"""A Vosk model's parts, under the names that Kaldi's scripts read."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

from kaldi_ext.directories.files import copy_existing
from kaldi_ext.directories.vosk.folder import VoskFolder
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.formats.text import read_options, write_lines

_EXTRACTOR_FILES = ("final.ie", "final.dubm", "final.mat", "global_cmvn.stats", "online_cmvn.conf")
_GRAPH_FILES = ("HCLG.fst", "HCLr.fst", "Gr.fst", "disambig_tid.int")


def export_network(folder: VoskFolder, target: Path) -> None:
    """The network, and all that computes its inputs."""
    files = folder.front_end_files
    copy_file(folder.model, target / "final.mdl")
    write_lines(target / "frame_subsampling_factor", [str(folder.subsampling)])
    if files.cmvn_stats:
        copy_file(files.cmvn_stats, target / "global_cmvn.stats")
        write_lines(target / "online_cmvn", [])
        write_lines(target / "cmvn_opts", [])
    else:
        write_lines(target / "cmvn_opts", ["--norm-means=false --norm-vars=false"])

    (target / "conf").mkdir()
    copy_file(files.feature_config, target / f"conf/{files.kind}.conf")
    if files.pitch_config:
        copy_file(files.pitch_config, target / "conf/online_pitch.conf")
    if files.extractor:
        _export_extractor(files.extractor.directory, target / "ivector_extractor")
        copy_existing(target / "ivector_extractor", ["final.ie.id"], target)


def _export_extractor(source: Path, target: Path) -> None:
    target.mkdir()
    copy_existing(source, _EXTRACTOR_FILES, target)
    context = read_options(source / "splice.conf")
    write_lines(target / "splice_opts", [" ".join(f"--{k}={v}" for k, v in context.items())])
    digest = hashlib.md5((source / "final.ie").read_bytes(), usedforsecurity=False)
    write_lines(target / "final.ie.id", [digest.hexdigest()])


def export_graph(folder: VoskFolder, words: Mapping[int, str], num_pdfs: int, target: Path) -> None:
    """With what scoring needs, so that the directory can stand for a lang."""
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
