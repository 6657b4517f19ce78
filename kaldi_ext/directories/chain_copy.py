"""Writing a chain model in the layout that it came in."""

import os
import shutil
from pathlib import Path

from kaldi_ext.families.chain_model import ChainModel
from kaldi_ext.formats.nnet3_model import write_nnet_file
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.models.nnet3 import Parameters

# What Kaldi's decoding scripts read. The rest of a chain directory is training's and decoding's.
_KALDI_FILES = (
    *("tree", "phones.txt", "frame_subsampling_factor", "cmvn_opts", "splice_opts", "final.ie.id"),
    *("online_cmvn", "global_cmvn.stats", "conf", "ivector_extractor", "den.fst", "phone_lm.fst"),
    *("normalization.fst", "0.trans_mdl"),
)


def _copy(source: Path, target: Path) -> None:
    """The contents alone: links are followed, and nothing stays read-only."""
    if source.is_file():
        copy_file(source, target)
        return
    for parent, _, names in os.walk(source, followlinks=True):
        folder = target / Path(parent).relative_to(source)
        folder.mkdir(exist_ok=True)
        for name in names:
            shutil.copyfile(Path(parent, name), folder / name)


def copy_model(model: ChainModel, target: Path) -> None:
    """All of a Vosk folder, or what a Kaldi directory needs for decoding, but for final.mdl."""
    root = model.directory.root
    if model.directory.is_vosk:
        _copy(root, target)
        return
    graphs = [path.parent.name for path in root.glob("graph*/HCLG.fst")]
    for name in *_KALDI_FILES, *graphs:
        if (root / name).exists():
            _copy(root / name, target / name)


def write_parameters(model: ChainModel, parameters: Parameters, target: Path) -> None:
    """Write the copy's final.mdl. With no parameters, it has the original's bytes."""
    path = target / model.directory.model.relative_to(model.directory.root)
    write_nnet_file(path, model.file, parameters)
