"""Copying a network's front end into another folder, in Vosk's layout or in Kaldi's."""

import hashlib
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.directories.chain.copying import make_folder
from kaldi_ext.directories.chain.parts import EXTRACTOR_MODELS, FrontEndFiles
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.formats.text import read_options, write_lines


class FrontEndLayout(NamedTuple):
    """Where a kind of folder keeps the parts of a front end.

    separator: what stands between two splicing options. Kaldi's scripts take them on one line.
    """

    pitch_config: str
    cmvn_stats: str
    extractor_dir: str
    splice_config: str
    separator: str


VOSK_LAYOUT = FrontEndLayout(
    "conf/pitch.conf", "am/global_cmvn.stats", "ivector", "splice.conf", "\n"
)
_KALDI_LAYOUT = FrontEndLayout(
    "conf/online_pitch.conf", "global_cmvn.stats", "ivector_extractor", "splice_opts", " "
)


def _copy_options(source: Path, target: Path, separator: str = "\n") -> None:
    make_folder(target.parent)
    options = [f"--{name}={value}" for name, value in read_options(source).items()]
    write_lines(target, separator.join(options).splitlines())


def copy_front_end(files: FrontEndFiles, target: Path, layout: FrontEndLayout) -> None:
    """Copy the parts that Vosk and Kaldi both read."""
    _copy_options(files.feature_config, target / f"conf/{files.kind}.conf")
    if files.pitch_config:
        _copy_options(files.pitch_config, target / layout.pitch_config)
    if files.cmvn_stats:
        copy_file(files.cmvn_stats, target / layout.cmvn_stats)
    if extractor := files.extractor:
        directory = target / layout.extractor_dir
        _copy_options(extractor.splice_config, directory / layout.splice_config, layout.separator)
        copy_file(extractor.cmvn_config, directory / "online_cmvn.conf")
        for name in EXTRACTOR_MODELS:
            copy_file(extractor.directory / name, directory / name)


def export_network(model: Path, files: FrontEndFiles, subsampling: int, target: Path) -> None:
    """Write a network and its front end as a Kaldi directory, with the settings that Vosk fixes."""
    copy_file(model, target / "final.mdl")
    write_lines(target / "frame_subsampling_factor", [str(subsampling)])
    copy_front_end(files, target, _KALDI_LAYOUT)
    if files.cmvn_stats:
        write_lines(target / "online_cmvn", [])
    if files.cmvn_config:
        copy_file(files.cmvn_config, target / "cmvn_opts")
    else:
        options = [] if files.cmvn_stats else ["--norm-means=false --norm-vars=false"]
        write_lines(target / "cmvn_opts", options)
    if extractor := files.extractor:
        directory = target / _KALDI_LAYOUT.extractor_dir
        if extractor.config:
            copy_file(extractor.config, target / "conf/ivector_extractor.conf")
        if extractor.normalises_input:
            write_lines(directory / "online_cmvn_iextractor", [])
        digest = hashlib.md5((directory / "final.ie").read_bytes(), usedforsecurity=False)
        for place in directory, target:
            write_lines(place / "final.ie.id", [digest.hexdigest()])
