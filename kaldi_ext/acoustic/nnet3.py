"""Kaldi's own chain networks, in `final.mdl`."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from kaldi_ext.acoustic.base import Family, SelfAdapter
from kaldi_ext.acoustic.model import AcousticModel, Scorer
from kaldi_ext.directories.kaldi.model_dir import NETWORK_FILES, NNET3
from kaldi_ext.errors import needing_nnet
from kaldi_ext.options.kaldi import FrontEndOptions, IvectorOptions
from kaldi_ext.types.output_layer import OutputLayer

if TYPE_CHECKING:  # they need the extra nnet
    from kaldi_ext.features.network_inputs import NetworkInputs
    from kaldi_ext.nnet3.bottleneck import SplitNetwork


class Nnet3Family(Family[OutputLayer]):
    """The loader of chain networks. An input row is a frame's features with its i-vector."""

    name = NNET3
    files = NETWORK_FILES
    can_self_adapt = True

    @property
    def takes_fmllr(self) -> bool:
        return False

    @cached_property
    def network(self) -> "SplitNetwork":
        with needing_nnet(f"the network in {self.directory.path}"):
            from kaldi_ext.acoustic.chain_model import read_split_network
        return read_split_network(self.directory.path, self.directory.model_file)

    def read(self) -> Scorer[OutputLayer]:
        network = self.network
        from kaldi_ext.acoustic.chain_model import network_scorer

        return network_scorer(network)

    def load_for_audio(self, options: FrontEndOptions) -> AcousticModel[OutputLayer]:
        from kaldi_ext.acoustic.chain_model import ChainModel

        return ChainModel.read(self.directory.path, options)

    def features(
        self, data: Path, transform_dir: Path | None, job: int, ivectors: IvectorOptions
    ) -> "NetworkInputs":
        network = self.network
        from kaldi_ext.features.network_inputs import NetworkInputs

        return NetworkInputs(network, self.directory.path, data, ivectors)

    def check_features(self, data: Path, ivectors: IvectorOptions) -> None:
        self.features(data, None, 1, ivectors).check()

    def self_adapter(self, lang: Path, data: Path) -> SelfAdapter[OutputLayer]:
        with needing_nnet(f"the network in {self.directory.path}"):
            from kaldi_ext.acoustic.nnet3_adapter import NetworkSelfAdapter
        return NetworkSelfAdapter(self.directory, self.network, data)

    @property
    def runs_network(self) -> bool:
        return True

    @property
    def runs_chain_network(self) -> bool:
        return True
