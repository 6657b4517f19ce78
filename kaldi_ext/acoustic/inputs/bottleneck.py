"""A chain network's bottleneck as a source of features."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from kaldi_ext.arrays import Floats
from kaldi_ext.directories.files import copy_existing, read_count
from kaldi_ext.directories.kaldi.feature_files import NETWORK_DIR
from kaldi_ext.directories.kaldi.model_dir import NETWORK_FILES
from kaldi_ext.errors import needing_nnet
from kaldi_ext.features.pipeline import FeaturePipeline
from kaldi_ext.features.source import FeatureFrontEnd, FeatureSource, SourceRows
from kaldi_ext.formats.text import write_lines
from kaldi_ext.options.kaldi import FrontEndOptions, IvectorOptions

_FILES = ("final.mdl", "cmvn_opts", "frame_subsampling_factor", *NETWORK_FILES)


class _BottleneckRows:
    def __init__(self, network_dir: Path, data: Path, ivectors: IvectorOptions) -> None:
        with needing_nnet(f"the network in {network_dir}"):
            from kaldi_ext.acoustic.chain_model import read_split_network
            from kaldi_ext.features.network_inputs import NetworkInputs
        self._inputs = NetworkInputs(read_split_network(network_dir), network_dir, data, ivectors)
        self._inputs.check()
        self.stored = self._inputs.stored

    def get(self, key: str) -> Floats | None:
        inputs = self._inputs.get(key)
        return None if inputs is None else self._inputs.network.bottleneck(inputs)


@dataclass(frozen=True)
class BottleneckSource(FeatureSource):
    """The input of the output layer of the chain model in `network_dir`.

    It is stored as an LDA system without CMVN or context, whose features are that bottleneck.
    """

    network_dir: Path

    network_name = "a chain network"
    projection_file = "final.mat"
    takes_ivectors = True

    @property
    def pipeline(self) -> FeaturePipeline:
        return FeaturePipeline(norm_means=False, delta_order=0)

    @cached_property
    def step(self) -> int:
        return read_count(self.network_dir / "frame_subsampling_factor")

    def describe(self) -> str:
        return "LDA"

    def open(self, data: Path, ivectors: IvectorOptions) -> SourceRows:
        return _BottleneckRows(self.network_dir, data, ivectors)

    def front_end(self, options: FrontEndOptions) -> FeatureFrontEnd:
        from kaldi_ext.acoustic.chain_model import ChainModel
        from kaldi_ext.nnet3.utterances import run_whole

        model = ChainModel.read(self.network_dir, options)

        def compute(samples: Floats, _cmvn_stats: Floats | None) -> Floats | None:
            inputs = model.front_end.compute(samples)
            return None if inputs is None else run_whole(model.split.below, inputs)

        return FeatureFrontEnd(model.rate, model.front_end.frame_seconds, compute)

    def write(self, directory: Path) -> None:
        (directory / NETWORK_DIR).mkdir(exist_ok=True)
        copy_existing(self.network_dir, _FILES, directory / NETWORK_DIR)
        write_lines(directory / "cmvn_opts", ["--norm-means=false"])
        write_lines(directory / "splice_opts", ["--left-context=0 --right-context=0"])
