"""The list of families. A new one is added to FAMILIES, and nowhere else."""

from pathlib import Path
from typing import Any

from kaldi_ext.acoustic.base import Family
from kaldi_ext.acoustic.combination import CombinationFamily
from kaldi_ext.acoustic.discrete import DiscreteFamily
from kaldi_ext.acoustic.encoder_family import EncoderFamily
from kaldi_ext.acoustic.foreign import FOREIGN_MODELS, ForeignFamily
from kaldi_ext.acoustic.gmm import GmmFamily
from kaldi_ext.acoustic.nnet3 import Nnet3Family
from kaldi_ext.acoustic.tied_mixture import TiedMixtureFamily
from kaldi_ext.acoustic.tied_posterior import TiedPosteriorFamily
from kaldi_ext.directories.files import RECORD
from kaldi_ext.directories.kaldi.feature_files import FEATURE_FILES
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.directories.orthography_file import ORTHOGRAPHY_FILE
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.options.kaldi import ModelFileOptions
from kaldi_ext.runner.publishing import Layout

FAMILIES: list[type[Family[Any]]] = [
    GmmFamily,
    Nnet3Family,
    DiscreteFamily,
    TiedMixtureFamily,
    TiedPosteriorFamily,
    EncoderFamily,
]

FAMILY_FILES = tuple(dict.fromkeys(name for family in FAMILIES for name in family.files))
MODEL_LAYOUT = Layout(
    marker="final.mdl",
    owned=(
        *FEATURE_FILES,
        *(RECORD, "final.alimdl", "final.occs", "frame_subsampling_factor", "questions.int"),
        *("ali.*.gz", "trans.[0-9]*", "parents.int", "sharing.txt", "phone_sets.int"),
        *(*FAMILY_FILES, "fold.*.raw", "spk2model", "speakers", ORTHOGRAPHY_FILE),
        *("lda.mat", "fmllr.basis", "raw_trans.[0-9]*", "final.fmpe"),
    ),
    nested=("gmm",),
)


def chosen_model(path: Path, options: ModelFileOptions) -> ModelDir:
    """The model directory, with the file of --iter or --model in place of `final.mdl`."""
    if options.iter and options.model:
        raise KaldiExtError("--iter and --model each name a model: give one of them")
    file = Path(options.model or path / f"{options.iter or 'final'}.mdl")
    if file.resolve() == (path / "final.mdl").resolve():
        return ModelDir(path)
    model = ModelDir(path, file)
    if model.family not in (GmmFamily.name, Nnet3Family.name) or model.has_speaker_models:
        raise KaldiExtError(
            f"--iter and --model are for a GMM or a chain network that lies in one file, and {path}"
            f" with {file} is neither: make the decode directory in that of the other model"
        )
    return model


def family_of(directory: ModelDir) -> Family[Any]:
    if directory.family == CombinationFamily.name:  # its members are of the listed families
        return CombinationFamily(directory, family_of)
    if directory.family in FOREIGN_MODELS:
        return ForeignFamily(directory)
    for family in FAMILIES:
        if family.name == directory.family:
            return family(directory)
    known = ", ".join([*(family.name for family in FAMILIES), CombinationFamily.name])
    raise KaldiExtError(
        f"{directory.path / RECORD}: the family is {directory.family!r}, and must be one of {known}"
    )
