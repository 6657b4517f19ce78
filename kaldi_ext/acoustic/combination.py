"""Several models whose weighted scores are added on the arcs of a lattice."""

from collections.abc import Callable
from pathlib import Path

from kaldi_ext.acoustic.base import Family, SpeakerModels
from kaldi_ext.acoustic.model import Scorer
from kaldi_ext.directories.kaldi.combination import Combination, read_combination
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.options.kaldi import IvectorOptions
from kaldi_ext.types.emissions import Emissions


class CombinationFamily(Family[Emissions]):
    """The loader of a combination. Its members have their own trees, so it has no scores by pdf."""

    name = "combination"
    has_members = True

    def __init__(self, directory: ModelDir, family_of: Callable[[ModelDir], Family]) -> None:
        super().__init__(directory)
        self._family_of = family_of

    def combination(self) -> Combination:
        return read_combination(self.directory)

    def check_features(self, data: Path, ivectors: IvectorOptions) -> None:
        if not self.runs_network:
            self.feature_chain.source.check()
            return
        for member in self._members():
            member.check_features(data, ivectors)

    @property
    def runs_chain_network(self) -> bool:
        return any(member.runs_chain_network for member in self._members())

    @property
    def takes_fmllr(self) -> bool:
        return any(member.takes_fmllr for member in self._members())

    @property
    def runs_network(self) -> bool:
        return any(member.runs_network for member in self._members())

    def _members(self) -> list[Family]:
        return [self._family_of(ModelDir(member.path)) for member in self.combination().members]

    def read(self) -> Scorer[Emissions]:
        raise self._only_for_lattices()

    def speaker_models(self) -> SpeakerModels[Emissions]:
        raise self._only_for_lattices()

    def _only_for_lattices(self) -> KaldiExtError:
        return KaldiExtError(
            f"{self.directory.path} is a combination, which only `rescore` can use"
        )
