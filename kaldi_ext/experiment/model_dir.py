"""Model and alignment directories."""

import logging
import sys
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_ext.arrays import Ints, same_but_for_rounding
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.experiment.features import (
    FeaturePipeline,
    has_idle_splice_opts,
    lda_file,
    refuse_unsupported,
)
from kaldi_ext.experiment.files import RECORD, numbered_files, read_count, require
from kaldi_ext.experiment.lang_dir import base_phones
from kaldi_ext.experiment.lineage import has_sat_files, sat_origin, tree_origins
from kaldi_ext.formats.gmm import read_model
from kaldi_ext.formats.records import read_record, write_record
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.formats.text import read_integer_lines, write_integer_lines, write_lines
from kaldi_ext.formats.transitions import read_transitions
from kaldi_ext.formats.tree import read_tree
from kaldi_ext.models.gmm import Gmm
from kaldi_ext.models.system import System
from kaldi_ext.models.transitions import TransitionModel
from kaldi_ext.options import Options
from kaldi_ext.runner.workspace import Layout

log = logging.getLogger("kaldi_ext")

FORMAT_VERSION = 1
FEATURE_FILES = ("cmvn_opts", "delta_opts", "splice_opts", "final.mat", "full.mat")
TIED_FILES = (
    *("weights.mat", "tied.mat", "priors.vec", "final.raw", "phone_sets.int"),
    *("centroids.mat", "stream_scales.mat", "means.mat", "variances.mat"),
)
MODEL_LAYOUT = Layout(
    "final.mdl",
    (
        *FEATURE_FILES,
        *(RECORD, "final.alimdl", "final.occs", "frame_subsampling_factor", "questions.int"),
        *("ali.*.gz", "trans.[0-9]*", "parents.int", "sharing.txt"),
        *(*TIED_FILES, "fold.*.raw", "spk2model", "speakers"),
        *("lda.mat", "fmllr.basis", "raw_trans.[0-9]*", "final.fmpe", "online_cmvn"),
    ),
    nested=("gmm",),
)


class ModelDir:
    """A directory of stock Kaldi's or of ours. Files are read when first needed."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path)
        require(self.path, self.path / "final.mdl")
        self.record: dict[str, Any] = {}
        if (self.path / RECORD).exists():
            self.record = read_record(self.path / RECORD)
            version = self.record.get("format_version")
            if not isinstance(version, int) or not 1 <= version <= FORMAT_VERSION:
                raise KaldiExtError(
                    f"{self.path / RECORD}: the format version is {version}, and this kaldi-ext"
                    f" reads up to {FORMAT_VERSION}: upgrade it"
                )

    @property
    def family(self) -> str:
        return self.record.get("family", "gmm")

    @cached_property
    def transitions(self) -> TransitionModel:
        return read_transitions(self.path / "final.mdl")

    @cached_property
    def system(self) -> System:
        system = System(read_tree(self.path / "tree"), self.transitions)
        with concerning(f"{self.path / 'tree'} and {self.path / 'final.mdl'}"):
            system.check()
        return system

    @cached_property
    def gmm(self) -> Gmm:
        return read_model(self.path / "final.mdl")[1]

    @cached_property
    def unadapted_gmm(self) -> Gmm:
        """The GMM for features before fMLLR: `final.alimdl`, or `final.mdl` if there is none."""
        path = self.path / "final.alimdl"
        gmm = read_model(path)[1] if path.exists() else self.gmm
        if not np.array_equal(gmm.offsets, self.gmm.offsets):
            raise KaldiExtError(f"{path} does not match final.mdl Gaussian for Gaussian")
        return gmm

    @cached_property
    def parents(self) -> Ints:
        """The pdf that each was split from. In a tree that was not refined here, it is itself."""
        path, own = self.path / "parents.int", np.arange(self.transitions.num_pdfs)
        if not path.exists():
            return own
        rows = read_integer_lines(path)
        if len(rows) != len(own) or not all(len(r) == 2 and 0 <= r[1] < len(own) for r in rows):
            raise KaldiExtError(f"{path}: expected each of {len(own)} pdfs with its parent")
        return np.array(rows)[:, 1]

    @cached_property
    def subsampling(self) -> int:
        """Feature frames for each frame of alignments and lattices."""
        path = self.path / "frame_subsampling_factor"
        return read_count(path) if path.exists() else 1

    @property
    def is_sat(self) -> bool:
        """Whether the model expects fMLLR features. Dimensions cannot tell."""
        return bool(self.record.get("fmllr")) or has_sat_files(self.path)

    @cached_property
    def sat_origin(self) -> Path | None:
        """The SAT system behind a directory that does not show itself to be one.

        `train_mmi.sh` and `align_si.sh` leave such directories.
        """
        return None if self.record or self.is_sat else sat_origin(self.path)

    def has_same_gmm(self, other: "ModelDir") -> bool:
        return self.system.same_as(other.system) and all(
            same_but_for_rounding(getattr(self.gmm, name), getattr(other.gmm, name))
            for name in ("weights", "means_invvars", "inv_vars")
        )

    def has_same_features(self, other: "ModelDir") -> bool:
        """Before fMLLR."""
        return FeaturePipeline.from_dir(self.path).same_as(FeaturePipeline.from_dir(other.path))

    def check_features(self) -> None:
        """Fail if the model's features cannot be computed, and warn if they are in doubt."""
        refuse_unsupported(self.path)
        FeaturePipeline.from_dir(self.path)
        if has_idle_splice_opts(self.path):
            log.warning(
                "%s is ignored, as by Kaldi: without final.mat the features are deltas",
                self.path / "splice_opts",
            )

    def copy_pipeline(self, target: Path) -> None:
        """Copy the files that define the features, under the names that Kaldi's scripts read."""
        for name in FEATURE_FILES:
            if (self.path / name).exists():
                copy_file(self.path / name, target / name)
        if (lda := lda_file(self.path)) and lda.name != "final.mat":
            pipeline = FeaturePipeline.from_dir(self.path)
            left, right = pipeline.left_context, pipeline.right_context
            copy_file(lda, target / "final.mat")
            write_lines(target / "splice_opts", [f"--left-context={left} --right-context={right}"])
        # The alignment scripts leave the basis in the training directory.
        for directory in self.path, *tree_origins(self.path):
            if (directory / "fmllr.basis").exists():
                copy_file(directory / "fmllr.basis", target / "fmllr.basis")
                break

    def carry_forward(self, target: Path, lang: Path) -> None:
        """Copy the files that a model trained on these alignments shares with them."""
        copy_file(lang / "phones.txt", target / "phones.txt")
        write_integer_lines(target / "phone_sets.int", base_phones(lang, self.transitions.topology))
        self.copy_pipeline(target)
        # Kaldi's scripts take frame_subsampling_factor for a chain model's, whatever it holds.
        names = ("num_jobs", *["frame_subsampling_factor"] * (self.subsampling > 1))
        transforms = numbered_files(self.path, "trans.{}") if self.is_sat else []
        for path in [*(self.path / name for name in names), *transforms]:
            if path.exists():
                copy_file(path, target / path.name)


def write_model_record(
    directory: Path, stage: str, family: str, options: Options, **facts: Any
) -> None:
    """Say how the model in `directory` was made, and in which format it is."""
    record = {
        "format_version": FORMAT_VERSION,
        "family": family,
        "stage": stage,
        "command": sys.argv,
        "options": asdict(options),  # type: ignore[call-overload]
    }
    write_record(directory / RECORD, record | facts)
