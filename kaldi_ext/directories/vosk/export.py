"""A Vosk model's parts, under the names that Kaldi's scripts read."""

import hashlib
from pathlib import Path

from kaldi_ext.directories.files import copy_existing
from kaldi_ext.families.chain_model import ChainModel
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.formats.text import read_options, write_lines

_EXTRACTOR_FILES = ("final.ie", "final.dubm", "final.mat", "global_cmvn.stats", "online_cmvn.conf")
_GRAPH_FILES = ("HCLG.fst", "HCLr.fst", "Gr.fst", "disambig_tid.int")


def export_network(model: ChainModel, target: Path) -> None:
    """The network, and all that computes its inputs."""
    directory = model.directory
    copy_file(directory.model, target / "final.mdl")
    write_lines(target / "frame_subsampling_factor", [str(directory.subsampling)])
    if directory.front_end.cmvn:
        copy_file(directory.model.with_name("global_cmvn.stats"), target / "global_cmvn.stats")
        write_lines(target / "online_cmvn", [])
        write_lines(target / "cmvn_opts", [])
    else:
        write_lines(target / "cmvn_opts", ["--norm-means=false --norm-vars=false"])

    is_first_layout = directory.model.parent == directory.root
    conf = directory.root if is_first_layout else directory.root / "conf"
    (target / "conf").mkdir()
    copy_existing(conf, ["mfcc.conf", "fbank.conf"], target / "conf")
    if directory.front_end.pitch:
        copy_file(conf / "pitch.conf", target / "conf/online_pitch.conf")
    if directory.front_end.extractor:
        _export_extractor(directory.root / "ivector", target / "ivector_extractor")
        copy_existing(target / "ivector_extractor", ["final.ie.id"], target)


def _export_extractor(source: Path, target: Path) -> None:
    target.mkdir()
    copy_existing(source, _EXTRACTOR_FILES, target)
    context = read_options(source / "splice.conf")
    write_lines(target / "splice_opts", [" ".join(f"--{k}={v}" for k, v in context.items())])
    digest = hashlib.md5((source / "final.ie").read_bytes(), usedforsecurity=False)
    write_lines(target / "final.ie.id", [digest.hexdigest()])


def export_graph(model: ChainModel, target: Path) -> None:
    """With what scoring needs, so that the directory can stand for a lang."""
    source = model.directory.graph_dir
    assert source
    (target / "phones").mkdir(parents=True)
    copy_existing(source, _GRAPH_FILES, target)
    for folder in source, source / "phones":
        copy_existing(folder, ["word_boundary.int"], target / "phones")
    words = sorted(model.words.items())
    write_lines(target / "words.txt", (f"{word} {number}" for number, word in words))
    write_lines(target / "num_pdfs", [str(model.units.num_pdfs)])
    silence = ":".join(map(str, model.directory.silence_phones))
    write_lines(target / "phones/silence.csl", [silence])
