"""The SAT system that estimates the fMLLR transforms of a model."""

from pathlib import Path

from kaldi_ext.directories.files import copy_existing
from kaldi_ext.directories.kaldi.feature_files import FIRST_PASS_DIR
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.formats.gmm import read_feature_dim


def find_first_pass(model: ModelDir) -> ModelDir | None:
    """The system that a SAT GMM came from, or that GMM itself, or the copy in a tied model."""
    if read_feature_dim(model.path / "final.mdl"):
        return ModelDir(model.sat_origin) if model.sat_origin else model
    copy = model.path / FIRST_PASS_DIR
    return ModelDir(copy) if copy.is_dir() else None


def copy_first_pass(source: ModelDir, target: Path) -> None:
    """Give the tied model in `target` the GMMs that made the fMLLR transforms of `source`."""
    if system := find_first_pass(source):
        (target / FIRST_PASS_DIR).mkdir(exist_ok=True)
        copy_existing(system.path, ["final.mdl", "final.alimdl", "tree"], target / FIRST_PASS_DIR)
