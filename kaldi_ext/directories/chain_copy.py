"""Writing a chain model in the layout that it came in."""

from pathlib import Path

from kaldi_ext.families.chain_model import ChainModel
from kaldi_ext.formats.nnet3_model import write_nnet_file
from kaldi_ext.models.nnet3 import Parameters


def copy_model(model: ChainModel, target: Path) -> None:
    model.directory.copy_to(target)


def write_parameters(model: ChainModel, parameters: Parameters, target: Path) -> None:
    """Write the copy's final.mdl. With no parameters, it has the original's bytes."""
    path = target / model.directory.model.relative_to(model.directory.root)
    write_nnet_file(path, model.file, parameters)
