"""Model and alignment directories."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from kaldi_ext.arrays import Floats, Ints, same_but_for_rounding
from kaldi_ext.directories.files import (
    RECORD,
    copy_existing,
    logged_command,
    read_count,
    refuse_vosk_model,
    require_kaldi_files,
)
from kaldi_ext.directories.kaldi.lang_dir import base_phones
from kaldi_ext.directories.kaldi.lineage import has_sat_files, sat_origin
from kaldi_ext.directories.orthography_file import ORTHOGRAPHY_FILE
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.formats.gmm import read_model
from kaldi_ext.formats.model_kind import TRANSITIONS_ALONE, read_model_kind
from kaldi_ext.formats.parents import read_parents
from kaldi_ext.formats.records import read_record, write_record
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.formats.text import write_integer_lines, write_lines
from kaldi_ext.formats.transitions import read_transitions
from kaldi_ext.formats.tree import read_tree
from kaldi_ext.options.base import Options
from kaldi_ext.types.frames import change_rate
from kaldi_ext.types.gmm import Gmm
from kaldi_ext.types.system import System
from kaldi_ext.types.transitions import TransitionModel

FORMAT_VERSION = 1
NNET3 = "nnet3"
NETWORK_FILES = ("online_cmvn", "global_cmvn.stats", "final.ie.id")  # beside those of any model


class ModelDir:
    """A model directory of stock Kaldi's or of ours. Files are read when first needed.

    model_file: `final.mdl`, or the file that --iter or --model puts in its place.
    """

    def __init__(self, path: str | Path, model_file: Path | None = None) -> None:
        self.path = Path(path)
        self.model_file = model_file or self.path / "final.mdl"
        require_kaldi_files(self.model_file.parent, self.model_file.name)
        if not self.has_tree:  # Vosk's first layout has final.mdl too
            refuse_vosk_model(self.path)
        self.record: dict[str, Any] = {}
        if (self.path / RECORD).exists():
            self.record = read_record(self.path / RECORD)
            version = self.record.get("format_version")
            if not isinstance(version, int) or not 1 <= version <= FORMAT_VERSION:
                raise KaldiExtError(
                    f"{self.path / RECORD}: the format version is {version}, and this kaldi-ext"
                    f" reads up to {FORMAT_VERSION}: upgrade it"
                )

    @cached_property
    def family(self) -> str:
        if "family" in self.record:
            return self.record["family"]
        kind = read_model_kind(self.model_file)
        has_nnet1 = any((self.path / name).exists() for name in ("final.nnet", "nnet"))
        return "nnet1" if kind == TRANSITIONS_ALONE and has_nnet1 else kind

    @property
    def has_tree(self) -> bool:
        """Whether there is a tree. Kaldi needs none to decode, and pytorch-kaldi leaves none."""
        return (self.path / "tree").exists()

    @property
    def has_speaker_models(self) -> bool:
        """Whether `adapt` left a model for each speaker beside the shared one."""
        return bool(self.record.get("speakers"))

    @cached_property
    def transitions(self) -> TransitionModel:
        return read_transitions(self.model_file)

    @cached_property
    def system(self) -> System:
        if not self.has_tree:
            raise KaldiExtError(
                f"{self.path / 'tree'} is missing: copy it from the directory of the alignments"
                " that the model was trained on"
            )
        system = System(read_tree(self.path / "tree"), self.transitions)
        with concerning(f"{self.path / 'tree'} and {self.model_file}"):
            system.check()
        return system

    @cached_property
    def gmm(self) -> Gmm:
        if self.record.get("stand_in"):
            raise KaldiExtError(
                f"{self.model_file} only stands in for {self.record.get('aligned_by')}, and a"
                " trained GMM is needed: make one from these alignments, as by steps/train_sat.sh"
            )
        return read_model(self.model_file)[1]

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
        """(pdfs,): the pdf that each was split from. In a tree not refined here, it is itself."""
        path = self.path / "parents.int"
        num_pdfs = self.transitions.num_pdfs
        if not path.exists():
            return np.arange(num_pdfs)
        parents = read_parents(path, num_pdfs)
        if not 0 <= parents.min() <= parents.max() < num_pdfs:
            raise KaldiExtError(f"{path}: expected each of {num_pdfs} pdfs with its parent")
        return parents

    @property
    def training_transforms(self) -> Path | None:
        """The directory with the fMLLR transforms of the training speakers, if there is one."""
        return self.path if self.is_sat else None

    @cached_property
    def subsampling(self) -> int:
        """Feature frames for each frame of alignments and lattices."""
        path = self.path / "frame_subsampling_factor"
        if path.exists():
            return read_count(path)
        return 1 if self.transitions.topology.is_plain else _tree_dir_subsampling(self.path)

    def to_model_rate(self, rows: Floats, length: int, step: int = 1) -> Floats:
        """Turn a row for every `step` feature frames into one for each of `length` aligned."""
        return change_rate(rows, step, self.subsampling, length)

    def to_feature_rate(self, rows: Floats, length: int) -> Floats:
        """Turn a row for each aligned frame into one for each of `length` feature frames."""
        return change_rate(rows, self.subsampling, 1, length)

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

    def has_same_tying(self, other: "ModelDir") -> bool:
        """Whether lattices of one suit the other. Without a tree, the transition models tell."""
        if self.has_tree and other.has_tree:
            return self.system.same_as(other.system)
        return self.transitions.same_ids_as(other.transitions)

    def has_same_gmm(self, other: "ModelDir") -> bool:
        return self.has_same_tying(other) and all(
            same_but_for_rounding(getattr(self.gmm, name), getattr(other.gmm, name))
            for name in ("weights", "means_invvars", "inv_vars")
        )

    def carry_forward(self, target: Path, lang: Path) -> None:
        """Copy the files that a model trained on these alignments shares, but for its features."""
        copy_file(lang / "phones.txt", target / "phones.txt")
        write_integer_lines(target / "phone_sets.int", base_phones(lang, self.transitions.topology))
        copy_existing(self.path, ["num_jobs", ORTHOGRAPHY_FILE], target)
        # Kaldi's scripts take frame_subsampling_factor for a chain model's, whatever it holds.
        if self.subsampling > 1:
            write_lines(target / "frame_subsampling_factor", [str(self.subsampling)])


def _tree_dir_subsampling(directory: Path) -> int:
    """A tree directory's frame subsampling, from build_tree.sh's logs or a network of its."""
    command = logged_command(directory / "log/convert.1.log")
    if factor := re.search(r"--frame-subsampling-factor=([1-9]\d*)", command):
        return int(factor[1])
    if (directory / "tree").is_file():
        tree = (directory / "tree").read_bytes()
        for path in sorted(directory.absolute().parent.glob("*/frame_subsampling_factor")):
            if path.with_name("tree").is_file() and path.with_name("tree").read_bytes() == tree:
                return read_count(path)
    return 1


@contextmanager
def reading_record(model: ModelDir) -> Iterator[None]:
    """Report a failure to use the entries of the directory's record as a fault of that file."""
    try:
        yield
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise KaldiExtError(
            f"{model.path / RECORD}: the entry {error} is missing or broken"
        ) from error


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
