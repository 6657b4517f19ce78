"""A borrowed network's layer, beside Kaldi's features, as a source of features."""

from dataclasses import dataclass
from pathlib import Path

from kaldi_ext.acoustic.encoder.network import BorrowedNetwork
from kaldi_ext.arrays import Floats
from kaldi_ext.directories.files import BORROWED_DIR
from kaldi_ext.directories.kaldi.feature_files import PROJECTION
from kaldi_ext.errors import needing_nnet
from kaldi_ext.features.pipeline import FeaturePipeline, copy_pipeline
from kaldi_ext.features.source import FeatureSource, SourceDefaults, SourceRows
from kaldi_ext.features.stock import PipelineRows, StockSource
from kaldi_ext.options import IvectorOptions


class _BorrowedRows:
    def __init__(self, network: BorrowedNetwork, pipeline: FeaturePipeline, data: Path) -> None:
        with needing_nnet(f"the network in {network.folder.parent}"):
            from kaldi_ext.acoustic.encoder.frames import HiddenFrames
        self._stock = PipelineRows(pipeline, data)
        self._hidden = HiddenFrames(network, data)
        self.stored = self._stock.stored

    def get(self, key: str) -> Floats | None:
        features = self._stock.get(key)
        return None if features is None else self._hidden.beside(key, features)


@dataclass(frozen=True)
class BorrowedSource(FeatureSource):
    """A row is the layer of `network`, and then the features of `stock`."""

    network: BorrowedNetwork
    stock: StockSource

    network_name = "a borrowed network"
    projection_file = PROJECTION
    reads_audio = True
    takes_fmllr = False
    # Its models are far better than the baseline whose lattices they rescore. Its rows are
    # interpolated, so training is short, and leaves the outputs uneven.
    treatment = SourceDefaults(
        old_score_factor=0.0, epoch_repeats=3, priors_from_outputs=True, reports_headroom=True
    )

    @property
    def pipeline(self) -> FeaturePipeline:
        return self.stock.pipeline

    def check(self) -> None:
        self.stock.check()

    def describe(self) -> str:
        return f"{self.stock.describe()} + {self.network_name}"

    def open(self, data: Path, ivectors: IvectorOptions) -> SourceRows:
        return _BorrowedRows(self.network, self.pipeline, data)

    def write(self, directory: Path) -> None:
        self.network.write(directory / BORROWED_DIR)
        copy_pipeline(self.stock.directory, directory)
