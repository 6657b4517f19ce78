"""Kaldi's own GMMs, in `final.mdl`."""

from dataclasses import dataclass
from pathlib import Path

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.experiment.model_dir import ModelDir
from kaldi_ext.families.base import AcousticModel, Family, SpeakerModels
from kaldi_ext.formats.gmm import read_model, write_model
from kaldi_ext.methods.soft_tying.enrolment import GmmAdaptation
from kaldi_ext.models.gmm import Gmm
from kaldi_ext.options import AdaptOptions


class GmmFamily(Family[Gmm]):
    name = "gmm"
    is_kaldi_gmm = True

    def read(self) -> AcousticModel[Gmm]:
        return AcousticModel(self.directory.gmm)

    def speaker_models(self) -> SpeakerModels[Gmm]:
        return _SpeakerGmms(self.directory)


@dataclass(frozen=True)
class _SpeakerGmms(SpeakerModels[Gmm]):
    """Each speaker has a whole Kaldi model."""

    directory: ModelDir
    suffix = "mdl"

    def adaptation(self, shared: Gmm, options: AdaptOptions) -> GmmAdaptation:
        return GmmAdaptation(shared, options.move_prototypes)

    def read(self, path: Path, shared: Gmm) -> Gmm:
        _, gmm = read_model(path)
        if gmm.num_pdfs != shared.num_pdfs:
            raise KaldiExtError(f"{path} has other pdfs than final.mdl")
        return gmm

    def write(self, path: Path, shared: Gmm, adapted: Gmm) -> None:
        write_model(path, self.directory.transitions, adapted)

    def replace_shared(self, directory: Path, adapted: Gmm) -> None:
        write_model(directory / "final.mdl", self.directory.transitions, adapted)
