"""Several models whose weighted scores are added on the arcs of a lattice."""

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.experiment.combination import Combination, read_combination
from kaldi_ext.families.base import AcousticModel, Family, SpeakerModels
from kaldi_ext.models.emissions import Emissions


class CombinationFamily(Family[Emissions]):
    """Its members have trees of their own, so it has no scores by pdf."""

    name = "combination"
    has_members = True

    def combination(self) -> Combination:
        return read_combination(self.directory)

    def read(self) -> AcousticModel[Emissions]:
        raise self._only_for_lattices()

    def speaker_models(self) -> SpeakerModels[Emissions]:
        raise self._only_for_lattices()

    def _only_for_lattices(self) -> KaldiExtError:
        return KaldiExtError(
            f"{self.directory.path} is a combination, which only `rescore` can use"
        )
