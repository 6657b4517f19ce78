"""Kaldi's own chain networks, in `final.mdl`."""

from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from kaldi_ext.acoustic.base import AcousticModel, Family, SelfAdapter, checked_input
from kaldi_ext.arrays import Floats
from kaldi_ext.directories.kaldi.model_dir import NETWORK_FILES, NNET3
from kaldi_ext.errors import needing_nnet
from kaldi_ext.options import IvectorOptions
from kaldi_ext.types.output_layer import OutputLayer

if TYPE_CHECKING:  # they need the extra nnet
    from kaldi_ext.features.network_inputs import NetworkInputs
    from kaldi_ext.nnet3.bottleneck import SplitNetwork

ACOUSTIC_SCALE = 10.0  # decode.sh's --post-decode-acwt, which suits the usual LM weights


class Nnet3Family(Family[OutputLayer]):
    """An input row is a frame's features with its i-vector. The bottleneck is what is scored."""

    name = NNET3
    files = NETWORK_FILES
    can_self_adapt = True

    @property
    def takes_fmllr(self) -> bool:
        return False

    @cached_property
    def network(self) -> "SplitNetwork":
        with needing_nnet(f"the network in {self.directory.path}"):
            from kaldi_ext.features.network_inputs import read_network
        return read_network(self.directory.path)

    def read(self) -> AcousticModel[OutputLayer]:
        network = self.network

        def to_bottleneck(rows: Floats) -> Floats:
            return network.bottleneck(checked_input(rows))

        emissions = network.output_layer(ACOUSTIC_SCALE)
        return AcousticModel(emissions, convert=to_bottleneck, input_step=network.below.subsampling)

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
