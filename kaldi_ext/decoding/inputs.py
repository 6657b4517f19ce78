"""Whether a model can rescore a decode directory, and with which transforms."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

from kaldi_ext.acoustic.inputs.transforms import find_transforms
from kaldi_ext.acoustic.model import LM_WEIGHT
from kaldi_ext.acoustic.registry import chosen_model, family_of
from kaldi_ext.directories.files import (
    check_same_phones,
    lattice_files,
    logged_command,
    parent_dir,
    refuse_vosk_model,
)
from kaldi_ext.directories.kaldi.ivector_dirs import as_decoded
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.errors import KaldiExtError, require
from kaldi_ext.options.kaldi import InputOptions, IvectorOptions

log = logging.getLogger("kaldi_ext")


@dataclass(frozen=True)
class LatticeInputs:
    """The checked inputs of rescoring a decode directory.

    lattice_files: one for each job.
    convert: false if there is one model, and it has the lattices' own tree.
    old_scale: the factor that brings the old acoustic costs to the scale of new ones.
    """

    lang: Path
    data: Path
    old_dir: Path
    lattice_files: list[Path]
    transform_dir: Path | None
    ivectors: IvectorOptions
    old_scale: float
    convert: bool = True

    @property
    def num_jobs(self) -> int:
        return len(self.lattice_files)


def lattice_inputs(
    lang: Path, data: Path, old_dir: Path, model_dir: Path, options: InputOptions
) -> LatticeInputs:
    """Validate the inputs of rescoring `old_dir` with the model in `model_dir`."""
    require(lang, data)
    refuse_vosk_model(old_dir)
    require(old_dir)
    files = lattice_files(old_dir)
    old = ModelDir(parent_dir(old_dir))
    model = chosen_model(model_dir, options)
    check_same_phones(old.path, lang)
    check_same_phones(old.path, model.path)
    if old.subsampling != model.subsampling:
        raise KaldiExtError(f"{old.path} and {model.path} differ in frame_subsampling_factor")
    transform_dir = None
    ivectors = as_decoded(old_dir, options)
    family = family_of(model)
    if not family.input_table(options):
        family.check_features(data, ivectors)
        if family.takes_fmllr:
            transform_dir = find_transforms(model, old_dir, options.transform_dir)
    return LatticeInputs(lang, data, old_dir, files, transform_dir, ivectors, _old_scale(old_dir))


def _old_scale(old_dir: Path) -> float:
    """The factor that a chain model's old costs still need, which only the decoding log shows."""
    command = logged_command(old_dir / "log/decode.1.log")
    is_chain = re.search(r"nnet3-latgen.*--acoustic-scale=1(\.0*)? ", command)
    if not is_chain:
        return 1.0
    applied = re.search(r"lattice-scale --acoustic-scale=([1-9]\d*\.?\d*) ", command)
    return LM_WEIGHT / (float(applied[1]) if applied else 1.0)


def warn_of_unscaled_costs(inputs: LatticeInputs) -> None:
    """Warn if old acoustic costs must be scaled before they are mixed with new ones."""
    if inputs.old_scale != 1:
        log.warning(
            "%s was decoded without --post-decode-acwt 10, so its acoustic costs are multiplied by"
            " %g to stand beside new ones",
            inputs.old_dir,
            inputs.old_scale,
        )
