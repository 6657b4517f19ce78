"""Discrete models: weights over the labels of several streams, ours or the user's."""

from pathlib import Path
from typing import Any

from kaldi_ext.acoustic.model import Scorer
from kaldi_ext.acoustic.tied import TiedFamily
from kaldi_ext.arrays import Ints
from kaldi_ext.formats.tables import LABELS
from kaldi_ext.formats.values import single, write_array_file
from kaldi_ext.types.codebooks import GivenLabels, Quantiser
from kaldi_ext.types.tied import TiedModel

DiscreteCodebook = Quantiser | GivenLabels
DiscreteModel = TiedModel[DiscreteCodebook]


class DiscreteFamily(TiedFamily[DiscreteCodebook]):
    name = "discrete"
    files = ("weights.mat", "centroids.mat", "stream_scales.mat")

    def table_option(self) -> str:
        return "labels" if self.settings.get("codebook") == "labels" else ""

    def read_codebook(self, streams: Ints) -> DiscreteCodebook:
        if self.settings["codebook"] == "labels":
            return GivenLabels(streams)
        scales = self.read_array("stream_scales.mat")
        centroids = self.read_array("centroids.mat")
        self.check_codebook(len(centroids) == streams[-1])
        self.check_codebook(scales.shape == (len(streams) - 1, centroids.shape[1]))
        return Quantiser(streams, scales, centroids)

    @classmethod
    def write_codebook(cls, directory: Path, codebook: DiscreteCodebook) -> dict[str, Any]:
        if isinstance(codebook, GivenLabels):
            return {"codebook": "labels"}
        write_array_file(directory / "stream_scales.mat", single(codebook.scales))
        write_array_file(directory / "centroids.mat", single(codebook.centroids))
        return {"codebook": "quantiser"}

    def with_input(self, emissions: DiscreteModel) -> Scorer[DiscreteModel]:
        if self.table_option():
            return Scorer(emissions, LABELS, input_step=self.directory.subsampling)
        return Scorer(emissions)
