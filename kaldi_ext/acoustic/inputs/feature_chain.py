"""All that lies between a data directory and a model: a source, a projection and fMLLR."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from kaldi_ext.acoustic.encoder.network import BorrowedNetwork
from kaldi_ext.acoustic.encoder.source import BorrowedSource
from kaldi_ext.acoustic.inputs.bottleneck import BottleneckSource
from kaldi_ext.arrays import Floats, same_but_for_rounding
from kaldi_ext.directories.files import BORROWED_DIR, numbered_files
from kaldi_ext.directories.kaldi.encoder_dir import is_encoder_dir
from kaldi_ext.directories.kaldi.feature_files import BORROWED_RECORD, NETWORK_DIR, PROJECTION
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.features.pipeline import transform
from kaldi_ext.features.source import FeatureFrontEnd, FeatureSource
from kaldi_ext.features.stock import StockSource
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.formats.values import read_matrix, single, write_array_file
from kaldi_ext.options.kaldi import FrontEndOptions


def _read_source(directory: Path) -> FeatureSource:
    if is_encoder_dir(directory):
        raise KaldiExtError(
            f"{directory} is an encoder model, and one that reads features is needed"
        )
    if (directory / NETWORK_DIR).is_dir():
        return BottleneckSource(directory / NETWORK_DIR)
    stock = StockSource(directory)
    if (directory / PROJECTION).exists() or (directory / BORROWED_DIR / BORROWED_RECORD).exists():
        return BorrowedSource(BorrowedNetwork.read(directory / BORROWED_DIR), stock)
    return stock


@dataclass(frozen=True, eq=False)
class FeatureChain:
    """The steps that make a model's features, as a value. `Features` runs them.

    home: the directory that it was read from or fitted on, which messages name.
    projection: (dim, source dim + 1), an affine map of a network's rows.
    transform_dir: holds each speaker's fMLLR transform, as `trans.N`.
    """

    home: Path
    source: FeatureSource
    projection: Floats | None = None
    transform_dir: Path | None = None

    @classmethod
    def read(cls, directory: Path) -> "FeatureChain":
        """Read the feature chain of a model or alignment directory, without fMLLR transforms."""
        source = _read_source(directory)
        chain = cls(directory, source)
        if source.projection_file:
            return chain.projected(read_matrix(directory / source.projection_file))
        return chain

    def projected(self, matrix: Floats) -> "FeatureChain":
        """This chain with the (new dim, dim + 1) affine map `matrix` after any projection."""
        if self.projection is not None:
            offset = matrix[:, -1]
            matrix = matrix[:, :-1] @ self.projection
            matrix[:, -1] += offset
        # As it is stored, so that a fitted chain and its copy on disk give the same bits.
        return replace(self, projection=np.ascontiguousarray(single(matrix)))

    def with_transforms(self, transform_dir: Path | None) -> "FeatureChain":
        """This chain with the speakers' fMLLR transforms, if its source takes any."""
        return replace(self, transform_dir=transform_dir if self.source.takes_fmllr else None)

    @property
    def has_fmllr(self) -> bool:
        return self.transform_dir is not None

    def front_end(self, options: FrontEndOptions) -> FeatureFrontEnd:
        """The front end that computes the chain's features from audio, before any fMLLR."""
        front_end = self.source.front_end(options)
        if self.projection is not None:
            front_end = front_end.then(partial(transform, matrix=self.projection))
        return front_end.then(lambda rows: np.repeat(rows, self.source.step, axis=0))

    def same_as(self, other: "FeatureChain") -> bool:
        """Whether two chains give the same features before fMLLR."""
        if type(self.source) is not type(other.source):
            return False
        if not self.source.pipeline.same_as(other.source.pipeline):
            return False
        if self.projection is None or other.projection is None:
            return self.projection is other.projection
        return same_but_for_rounding(self.projection, other.projection)

    def write(self, directory: Path) -> None:
        """Store the chain in a model directory, from which `read` takes it again."""
        self.source.write(directory)
        if self.projection is not None:
            write_array_file(directory / self.source.projection_file, self.projection)
        if self.transform_dir:
            for path in numbered_files(self.transform_dir, "trans.{}"):
                copy_file(path, directory / path.name)
