"""The feature pipeline of Kaldi's GMM scripts, computed in process."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from kaldi_ext.arrays import Floats, same_but_for_rounding
from kaldi_ext.directories.files import copy_existing
from kaldi_ext.directories.kaldi.feature_files import STOCK_FILES
from kaldi_ext.errors import KaldiExtError, concerning, require
from kaldi_ext.formats.gmm import read_feature_dim
from kaldi_ext.formats.records import read_record
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.formats.text import read_options, write_lines
from kaldi_ext.formats.values import read_matrix, single
from kaldi_ext.types.frames import add_deltas, splice

_TRUE = ("true", "t", "1", "")
_BOOLEAN = "true|t|1||false|f|0"
_MAX_CONTEXT = 1000
_MIN_CMVN_VARIANCE = 1e-20
_KALDI_CONTEXT = 4  # frames that Kaldi splices on either side by default
_ALIGNER_CONTEXT = 3  # and that the Montreal Forced Aligner does


def _options(path: Path, defaults: dict[str, str]) -> dict[str, str]:
    """Read and check a file of options. A missing file means the Kaldi program's defaults."""
    given = read_options(path) if path.exists() else {}
    if config := given.pop("config", None):
        with concerning(path):
            require(Path(config))
        given = read_options(config) | given
    for name, value in given.items():
        if name not in defaults:
            known = ", ".join(f"--{known}" for known in defaults)
            raise KaldiExtError(f"{path}: --{name} is not supported, only {known}")
        pattern = {"": r"(\d{1,4}(:\d{1,4})*)?", "true": _BOOLEAN, "false": _BOOLEAN}
        if not re.fullmatch(pattern.get(defaults[name], r"\d{1,3}"), value.lower(), re.ASCII):
            raise KaldiExtError(f"{path}: --{name} cannot be {value!r}")
    return defaults | {name: value.lower() for name, value in given.items()}


def lda_file(directory: Path) -> Path | None:
    """The LDA matrix's file: `final.mat`, or the `lda.mat` of the Montreal Forced Aligner."""
    if (directory / "final.mat").exists():
        return directory / "final.mat"
    # Beside a network, a file of that name is part of the network.
    lda = directory / "lda.mat"
    model = directory / "final.mdl"
    return lda if lda.exists() and model.exists() and read_feature_dim(model) else None


def has_idle_splice_opts(directory: Path) -> bool:
    """Whether a directory without LDA has `splice_opts`: a leftover, or a sign of a lost matrix."""
    path = directory / "splice_opts"
    return path.exists() and bool(read_options(path)) and not lda_file(directory)


def _splice_context(lda: Path, columns: int) -> tuple[int, int]:
    """The splicing context: from `splice_opts`, the aligner's `meta.json`, or the default."""
    defaults = {"left-context": str(_KALDI_CONTEXT), "right-context": str(_KALDI_CONTEXT)}
    splice_opts = lda.with_name("splice_opts")
    meta = lda.with_name("meta.json")
    if lda.name == "final.mat" or splice_opts.exists():
        context = _options(splice_opts, defaults)
        return int(context["left-context"]), int(context["right-context"])
    fits_aligner = columns % (2 * _ALIGNER_CONTEXT + 1) <= 1  # an affine matrix has one more
    usual = _ALIGNER_CONTEXT if fits_aligner else _KALDI_CONTEXT
    stated = read_record(meta).get("features") if meta.exists() else None
    stated = stated if isinstance(stated, dict) else {}
    left, right = (stated.get(f"splice_{side}_context", usual) for side in ("left", "right"))
    if not all(isinstance(side, int) and 0 <= side <= _MAX_CONTEXT for side in (left, right)):
        raise KaldiExtError(f"{meta}: the splicing context cannot be {left!r} and {right!r}")
    return left, right


@dataclass(frozen=True)
class FeaturePipeline:
    """CMVN, then splicing and LDA if there is a matrix, otherwise deltas. fMLLR comes after."""

    norm_means: bool = True
    norm_vars: bool = False
    skip_dims: tuple[int, ...] = ()
    delta_order: int = 2
    delta_window: int = 2
    left_context: int = 4
    right_context: int = 4
    lda: Floats | None = field(default=None, compare=False)
    lda_name: str = field(default="final.mat", compare=False)

    @property
    def num_delta_blocks(self) -> int:
        """How many blocks of statics and deltas the features consist of. After LDA, none."""
        return self.delta_order + 1 if self.lda is None else 0

    def same_as(self, other: "FeaturePipeline") -> bool:
        if self.lda is None or other.lda is None:
            return self == other and self.lda is other.lda
        return self == other and same_but_for_rounding(self.lda, other.lda)

    def apply(self, raw: Floats, cmvn_stats: Floats | None) -> Floats:
        """Turn stored (frames, dim) features into the model's, before fMLLR."""
        frames = single(raw)
        if self.norm_means:
            frames = self._normalise(frames, cmvn_stats)
        if self.lda is None:
            return add_deltas(frames, self.delta_order, self.delta_window)
        with concerning(self.lda_name):
            return transform(splice(frames, self.left_context, self.right_context), self.lda)

    def _normalise(self, frames: Floats, stats: Floats | None) -> Floats:
        """Apply CMVN. stats: (2, dim + 1), the sums and the count, then the sums of squares."""
        dim = frames.shape[1]
        rows_needed = 2 if self.norm_vars else 1
        if stats is None or stats.shape[1] != dim + 1 or not rows_needed <= len(stats) <= 2:
            raise KaldiExtError(f"the CMVN statistics do not fit features of {dim} dimensions")
        if not stats[0, dim] >= 1 or max(self.skip_dims, default=0) >= dim:
            raise KaldiExtError("the CMVN statistics are empty, or --skip-dims is out of range")
        mean = stats[0, :dim].astype(np.float64) / stats[0, dim]
        scale = np.ones(dim)
        if self.norm_vars:
            scale = np.maximum(stats[1, :dim] / stats[0, dim] - mean**2, _MIN_CMVN_VARIANCE) ** -0.5
        mean[list(self.skip_dims)] = 0
        scale[list(self.skip_dims)] = 1
        return frames * single(scale) - single(mean * scale)


def cmvn_stats_of(frames: Floats) -> Floats:
    """The (2, dim + 1) CMVN statistics of (frames, dim) features, as Kaldi lays them out."""
    sums = np.append(frames.sum(axis=0, dtype=float), len(frames))
    return np.array([sums, np.append(np.square(frames, dtype=float).sum(axis=0), 0)])


def read_cmvn(directory: Path) -> FeaturePipeline:
    """The pipeline of `cmvn_opts` alone."""
    cmvn_defaults = {"norm-means": "true", "norm-vars": "false", "skip-dims": ""}
    cmvn = _options(directory / "cmvn_opts", cmvn_defaults)
    normalising = FeaturePipeline(
        norm_means=cmvn["norm-means"] in _TRUE,
        norm_vars=cmvn["norm-vars"] in _TRUE,
        skip_dims=tuple(int(dim) for dim in cmvn["skip-dims"].split(":") if dim),
        delta_order=0,
    )
    if normalising.norm_vars and not normalising.norm_means:
        raise KaldiExtError(f"{directory / 'cmvn_opts'}: --norm-vars needs --norm-means")
    return normalising


def read_pipeline(directory: Path) -> FeaturePipeline:
    """Infer the pipeline from a model or alignment directory, as Kaldi's scripts do."""
    normalising = replace(read_cmvn(directory), delta_order=FeaturePipeline.delta_order)
    if lda := lda_file(directory):
        matrix = single(read_matrix(lda))
        left, right = _splice_context(lda, matrix.shape[1])
        return replace(
            normalising, left_context=left, right_context=right, lda=matrix, lda_name=lda.name
        )
    lda = directory / "final.mat"
    if lda.is_symlink() or (directory / "full.mat").exists():
        raise KaldiExtError(f"{lda} is missing, and the directory is an LDA system's")

    deltas = _options(directory / "delta_opts", {"delta-order": "2", "delta-window": "2"})
    order = int(deltas["delta-order"])
    window = int(deltas["delta-window"])
    if not window or order * window > _MAX_CONTEXT:
        raise KaldiExtError(f"{directory / 'delta_opts'}: the window is empty or too wide")
    return replace(normalising, delta_order=order, delta_window=window)


def copy_pipeline(source: Path, target: Path) -> None:
    """Copy the files that define a pipeline, under the names that Kaldi's scripts expect."""
    copy_existing(source, STOCK_FILES, target)
    lda = lda_file(source)
    if lda and lda.name != "final.mat":
        pipeline = read_pipeline(source)
        context = f"--left-context={pipeline.left_context} --right-context={pipeline.right_context}"
        copy_file(lda, target / "final.mat")
        write_lines(target / "splice_opts", [context])


def transform(frames: Floats, matrix: Floats) -> Floats:
    """Apply a linear or an affine transform, as `transform-feats` does."""
    dim = frames.shape[1]
    if matrix.shape[1] not in (dim, dim + 1):
        raise KaldiExtError(f"has {matrix.shape[1]} columns, and the features {dim} dimensions")
    result = frames @ single(matrix[:, :dim]).T
    if matrix.shape[1] > dim:
        result += single(matrix[:, dim])
    return result
