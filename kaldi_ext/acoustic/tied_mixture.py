"""Tied mixtures: weights over one codebook of Gaussians."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_ext.acoustic.tied import TiedFamily
from kaldi_ext.arrays import Ints
from kaldi_ext.features.posteriors import read_priors
from kaldi_ext.formats.values import single, write_array_file
from kaldi_ext.types.codebooks import Gaussians
from kaldi_ext.types.tied import TiedModel


class TiedMixtureFamily(TiedFamily[Gaussians]):
    name = "tied-mixture"
    files = ("weights.mat", "means.mat", "variances.mat")

    def read_codebook(self, streams: Ints) -> Gaussians:
        variances = self.read_array("variances.mat")
        means = self.read_array("means.mat")
        self.check_codebook(len(means) == streams[-1] and variances.shape == means.shape)
        self.check_codebook(variances.min() > 0 and self.settings["top_n"] > 0)
        return Gaussians(means, variances, int(self.settings["top_n"]))

    @classmethod
    def write_codebook(cls, directory: Path, codebook: Gaussians) -> dict[str, Any]:
        write_array_file(directory / "means.mat", single(codebook.means))
        write_array_file(directory / "variances.mat", single(codebook.variances))
        return {"codebook": "gaussians", "top_n": codebook.top_n}

    def with_priors(self, emissions: TiedModel[Gaussians], priors: str) -> TiedModel[Gaussians]:
        """The emissions with other priors, whose classes are the pdfs."""
        old = read_priors(self.directory.path / "final.occs", emissions.num_pdfs)
        new = read_priors(priors, emissions.num_pdfs)
        return replace(emissions, bias=np.log(old / new))
