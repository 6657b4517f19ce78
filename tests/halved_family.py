"""A complete new kind of acoustic model in one module: a GMM whose scores are halved."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import kaldi_ext as kx
from kaldi_ext.acoustic.base import Family
from kaldi_ext.acoustic.model import Scorer


@dataclass
class Halved:
    """Emissions that are neither a Gmm nor a TiedModel."""

    gmm: kx.Gmm
    scale = 0.5

    @property
    def num_pdfs(self):
        return self.gmm.num_pdfs

    def log_likelihoods(self, frames):
        return self.scale * self.gmm.log_likelihoods(frames)

    def pair_log_likelihoods(self, frames, times, pdfs):
        return self.scale * self.gmm.pair_log_likelihoods(frames, times, pdfs)


class HalvedFamily(Family):
    name = "halved"
    files = ("halved.mdl",)

    def read(self):
        return Scorer(Halved(kx.read_model(self.directory.path / "halved.mdl")[1]))


def write_halved_model(gmm_dir, target):
    directory = Path(shutil.copytree(gmm_dir, target))
    (directory / "final.mdl").rename(directory / "halved.mdl")
    kx.write_transitions(directory / "final.mdl", kx.read_transitions(f"{gmm_dir}/final.mdl"))
    (directory / "kaldi_ext.json").write_text(json.dumps({"format_version": 1, "family": "halved"}))
