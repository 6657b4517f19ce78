"""Tied posteriors and hybrids: weights over the outputs of a network, built in or the user's."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_ext.acoustic.model import Scorer, checked_input
from kaldi_ext.acoustic.tied import TiedFamily
from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.features.posteriors import as_probabilities, read_priors
from kaldi_ext.formats.nnet3 import read_network
from kaldi_ext.formats.tables import FRAMES
from kaldi_ext.formats.values import read_vector, single, write_array_file
from kaldi_ext.types.codebooks import ScaledPosteriors
from kaldi_ext.types.tied import TiedModel

PosteriorModel = TiedModel[ScaledPosteriors]


class TiedPosteriorFamily(TiedFamily[ScaledPosteriors]):
    """The loader of tied posteriors. With the setting `network`, `final.raw` computes them.

    If not, `posterior_kind` and `posterior_subsampling` describe the user's table.
    """

    name = "tied-posterior"
    files = ("weights.mat", "tied.mat", "priors.vec", "final.raw")

    def table_option(self) -> str:
        return "" if self.settings.get("network") else "posteriors"

    def read_codebook(self, streams: Ints) -> ScaledPosteriors:
        path = self.directory.path / "priors.vec"
        priors = single(read_vector(path))
        if not (np.isfinite(priors) & (priors > 0)).all():
            raise KaldiExtError(f"{path}: priors must be above zero")
        return ScaledPosteriors(priors)

    @classmethod
    def write_codebook(cls, directory: Path, codebook: ScaledPosteriors) -> dict[str, Any]:
        write_array_file(directory / "priors.vec", single(codebook.priors))
        return {"codebook": "posteriors"}

    @classmethod
    def write_weights(cls, directory: Path, model: PosteriorModel) -> None:
        """Write the weights, and `tied.mat`, which transform-feats applies to posteriors."""
        super().write_weights(directory, model)
        write_array_file(directory / "tied.mat", single(model.weights / model.codebook.priors))

    def with_input(self, emissions: PosteriorModel) -> Scorer[PosteriorModel]:
        if self.settings["network"]:
            network = read_network(self.directory.path / "final.raw")

            def run_network(features: Floats) -> Floats:
                return network.posteriors(checked_input(features))

            return Scorer(emissions, convert=run_network)
        step = max(1, int(self.settings["posterior_subsampling"]))
        width = emissions.weights.shape[1]
        convert = partial(as_probabilities, kind=self.settings["posterior_kind"], width=width)
        return Scorer(emissions, FRAMES, convert, input_step=step)

    def with_priors(self, emissions: PosteriorModel, priors: str) -> PosteriorModel:
        """The emissions with other priors, whose classes are the network's outputs."""
        codebook = ScaledPosteriors(read_priors(priors, emissions.weights.shape[1]))
        return replace(emissions, codebook=codebook)
