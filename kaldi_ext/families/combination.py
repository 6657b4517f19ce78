"""Several models whose weighted scores are added on the arcs of a lattice."""

from pathlib import Path

from kaldi_ext.directories.kaldi.combination import Combination, read_combination
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.families.base import AcousticModel, Family, SpeakerModels
from kaldi_ext.models.emissions import Emissions
from kaldi_ext.options import IvectorOptions


class CombinationFamily(Family[Emissions]):
    """Its members have trees of their own, so it has no scores by pdf."""

    name = "combination"
    has_members = True

    def combination(self) -> Combination:
        return read_combination(self.directory)

    def check_features(self, data: Path, ivectors: IvectorOptions) -> None:
        if not (self.runs_chain_network or self.borrows_network):
            self.directory.check_features()
            return
        for member in self._members():
            member.check_features(data, ivectors)

    @property
    def runs_chain_network(self) -> bool:
        return any(member.runs_chain_network for member in self._members())

    @property
    def takes_fmllr(self) -> bool:
        return not all(member.borrows_network for member in self._members())

    @property
    def borrows_network(self) -> bool:
        return any(member.borrows_network for member in self._members())

    def _members(self) -> list[Family]:
        from kaldi_ext.families.registry import family_of  # which lists this family

        return [family_of(ModelDir(member.path)) for member in self.combination().members]

    def read(self) -> AcousticModel[Emissions]:
        raise self._only_for_lattices()

    def speaker_models(self) -> SpeakerModels[Emissions]:
        raise self._only_for_lattices()

    def _only_for_lattices(self) -> KaldiExtError:
        return KaldiExtError(
            f"{self.directory.path} is a combination, which only `rescore` can use"
        )
