"""A borrowed network's layer, beside Kaldi's features, as a source of features."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kaldi_ext.acoustic.encoder.network import BorrowedNetwork
from kaldi_ext.arrays import Floats
from kaldi_ext.directories.files import BORROWED_DIR
from kaldi_ext.directories.kaldi.feature_files import PROJECTION
from kaldi_ext.errors import needing_nnet
from kaldi_ext.features.pipeline import FeaturePipeline, copy_pipeline
from kaldi_ext.features.source import FeatureFrontEnd, FeatureSource, SourceDefaults, SourceRows
from kaldi_ext.features.stock import PipelineRows, StockSource
from kaldi_ext.options.kaldi import FrontEndOptions, IvectorOptions
from kaldi_ext.types.frames import interpolate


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
    """A feature source whose rows are the layer of `network`, then the features of `stock`."""

    network: BorrowedNetwork
    stock: StockSource

    network_name = "a borrowed network"
    projection_file = PROJECTION
    reads_audio = True
    takes_fmllr = False
    # Its models are far better than the baseline whose lattices they rescore. Its rows are
    # interpolated, so training is short, and leaves the outputs uneven.
    defaults = SourceDefaults(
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

    def front_end(self, options: FrontEndOptions) -> FeatureFrontEnd:
        network = self.network
        stock = self.stock.front_end(options)
        with needing_nnet(f"the network in {network.folder.parent}"):
            from kaldi_ext.acoustic.encoder.importing import open_checked
            from kaldi_ext.acoustic.encoder.store import run_encoder
        encoder = open_checked(network)

        def compute(samples: Floats, cmvn_stats: Floats | None) -> Floats | None:
            features = stock.features(samples, cmvn_stats)
            if features is None:
                return None
            (rows,) = run_encoder(encoder, samples, stock.rate, [network.layer])
            seconds = len(samples) / stock.rate
            places = network.timing.places(seconds, len(features), stock.frame_seconds)
            return np.hstack([interpolate(rows, places), features])

        return stock._replace(features=compute)

    def write(self, directory: Path) -> None:
        self.network.write(directory / BORROWED_DIR)
        copy_pipeline(self.stock.directory, directory)
