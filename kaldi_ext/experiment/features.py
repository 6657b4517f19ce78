"""The feature pipeline of Kaldi's GMM scripts, computed in process."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from kaldi_ext.arrays import Floats, same_but_for_rounding
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.experiment.files import numbered_files
from kaldi_ext.formats.gmm import read_feature_dim
from kaldi_ext.formats.records import read_record
from kaldi_ext.formats.tables import MATRIX, read_entry, read_table
from kaldi_ext.formats.text import read_map, read_options, read_script
from kaldi_ext.formats.values import read_matrix, single
from kaldi_ext.models.frames import add_deltas, splice

_TRUE = ("true", "t", "1", "")
_BOOLEAN = "true|t|1||false|f|0"
_MAX_CONTEXT = 1000
_MIN_CMVN_VARIANCE = 1e-20
_KALDI_CONTEXT, _ALIGNER_CONTEXT = 4, 3  # frames that each splices on either side by default
UNSUPPORTED_FILES = {
    "raw_trans.1": "fMLLR of raw features",
    "final.fmpe": "an fMPE transform",
    "online_cmvn": "online CMVN",
}


def _options(path: Path, defaults: dict[str, str]) -> dict[str, str]:
    """A missing file means the binary's defaults."""
    given = read_options(path) if path.exists() else {}
    for name, value in given.items():
        if name not in defaults:
            known = ", ".join(f"--{known}" for known in defaults)
            raise KaldiExtError(f"{path}: --{name} is not supported, only {known}")
        pattern = {"": r"(\d{1,4}(:\d{1,4})*)?", "true": _BOOLEAN, "false": _BOOLEAN}
        if not re.fullmatch(pattern.get(defaults[name], r"\d{1,3}"), value.lower(), re.ASCII):
            raise KaldiExtError(f"{path}: --{name} cannot be {value!r}")
    return defaults | {name: value.lower() for name, value in given.items()}


def refuse_unsupported(directory: Path) -> None:
    """Fail if a file in `directory` stands for a step that the pipeline lacks."""
    for name, step in UNSUPPORTED_FILES.items():
        if (directory / name).exists():
            raise KaldiExtError(
                f"{directory / name}: the system's features need {step}, which is not supported"
            )


def lda_file(directory: Path) -> Path | None:
    """`final.mat`, or the `lda.mat` of the Montreal Forced Aligner."""
    if (directory / "final.mat").exists():
        return directory / "final.mat"
    # Beside a network, a file of that name is part of the network.
    lda, model = directory / "lda.mat", directory / "final.mdl"
    return lda if lda.exists() and model.exists() and read_feature_dim(model) else None


def has_idle_splice_opts(directory: Path) -> bool:
    """Whether a directory without LDA has `splice_opts`: a leftover, or a sign of a lost matrix."""
    path = directory / "splice_opts"
    return path.exists() and bool(read_options(path)) and not lda_file(directory)


def _splice_context(lda: Path, columns: int) -> tuple[int, int]:
    """From `splice_opts`, or else from the aligner's `meta.json`, or else the default."""
    defaults = {"left-context": str(_KALDI_CONTEXT), "right-context": str(_KALDI_CONTEXT)}
    splice_opts, meta = lda.with_name("splice_opts"), lda.with_name("meta.json")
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

    @classmethod
    def from_dir(cls, model_dir: str | Path) -> "FeaturePipeline":
        """Infer the pipeline from a model or alignment directory, as Kaldi's scripts do."""
        directory = Path(model_dir)
        cmvn_defaults = {"norm-means": "true", "norm-vars": "false", "skip-dims": ""}
        cmvn = _options(directory / "cmvn_opts", cmvn_defaults)
        means, variances = cmvn["norm-means"] in _TRUE, cmvn["norm-vars"] in _TRUE
        if variances and not means:
            raise KaldiExtError(f"{directory / 'cmvn_opts'}: --norm-vars needs --norm-means")
        skipped = tuple(int(dim) for dim in cmvn["skip-dims"].split(":") if dim)
        if lda := lda_file(directory):
            matrix = single(read_matrix(lda))
            left, right = _splice_context(lda, matrix.shape[1])
            plain = cls(means, variances, skipped, left_context=left, right_context=right)
            return replace(plain, lda=matrix, lda_name=lda.name)
        lda = directory / "final.mat"
        if lda.is_symlink() or (directory / "full.mat").exists():
            raise KaldiExtError(f"{lda} is missing, and the directory is an LDA system's")
        deltas = _options(directory / "delta_opts", {"delta-order": "2", "delta-window": "2"})
        order, window = int(deltas["delta-order"]), int(deltas["delta-window"])
        if not window or order * window > _MAX_CONTEXT:
            raise KaldiExtError(f"{directory / 'delta_opts'}: the window is empty or too wide")
        return cls(means, variances, skipped, order, window)

    def same_as(self, other: "FeaturePipeline") -> bool:
        if self.lda is None or other.lda is None:
            return self == other and self.lda is other.lda
        return self == other and same_but_for_rounding(self.lda, other.lda)

    def apply(self, raw: Floats, cmvn_stats: Floats | None) -> Floats:
        """From stored (frames, dim) features to the model's, before fMLLR."""
        frames = single(raw)
        if self.norm_means:
            frames = self._normalise(frames, cmvn_stats)
        if self.lda is None:
            return add_deltas(frames, self.delta_order, self.delta_window)
        with concerning(self.lda_name):
            return transform(splice(frames, self.left_context, self.right_context), self.lda)

    def _normalise(self, frames: Floats, stats: Floats | None) -> Floats:
        dim = frames.shape[1]
        if stats is None or stats.shape[1] != dim + 1 or not 1 + self.norm_vars <= len(stats) <= 2:
            raise KaldiExtError(f"the CMVN statistics do not fit features of {dim} dimensions")
        if not stats[0, dim] >= 1 or max(self.skip_dims, default=0) >= dim:
            raise KaldiExtError("the CMVN statistics are empty, or --skip-dims is out of range")
        mean, scale = stats[0, :dim].astype(np.float64) / stats[0, dim], np.ones(dim)
        if self.norm_vars:
            scale = np.maximum(stats[1, :dim] / stats[0, dim] - mean**2, _MIN_CMVN_VARIANCE) ** -0.5
        mean[list(self.skip_dims)], scale[list(self.skip_dims)] = 0, 1
        return frames * single(scale) - single(mean * scale)


def transform(frames: Floats, matrix: Floats) -> Floats:
    """Apply a linear or an affine transform, as `transform-feats` does."""
    dim = frames.shape[1]
    if matrix.shape[1] not in (dim, dim + 1):
        raise KaldiExtError(f"has {matrix.shape[1]} columns, and the features {dim} dimensions")
    result = frames @ single(matrix[:, :dim]).T
    if matrix.shape[1] > dim:
        result += single(matrix[:, dim])
    return result


class Features:
    """The features of a data directory, as the model in `model_dir` sees them.

    `transform_dir` holds fMLLR transforms as `trans.N`. Those of `job` are tried first.
    """

    def __init__(
        self,
        data: str | Path,
        model_dir: str | Path,
        transform_dir: str | Path | None = None,
        job: int = 1,
    ) -> None:
        self.data = Path(data)
        self._model_dir = Path(model_dir)
        refuse_unsupported(self._model_dir)
        self.pipeline = FeaturePipeline.from_dir(model_dir)
        model = self._model_dir / "final.mdl"
        may_lack_lda = has_idle_splice_opts(self._model_dir) and model.exists()
        self._dim_to_confirm = read_feature_dim(model) if may_lack_lda else None
        self._locations = read_script(self.data / "feats.scp")
        self.speakers = read_map(self.data / "utt2spk")
        self._cmvn = read_script(self.data / "cmvn.scp") if self.pipeline.norm_means else {}
        self._last_cmvn: dict[str, Floats] = {}
        self._transform_dir = transform_dir
        self._transforms: dict[str, Floats] = {}
        self._unread = numbered_files(Path(transform_dir), "trans.{}") if transform_dir else []
        self._unread.sort(key=lambda path: path.name == f"trans.{job}")

    def __contains__(self, key: str) -> bool:
        return key in self._locations

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._locations))

    def __getitem__(self, key: str) -> Floats:
        """(frames, dim) in float32."""
        return self.adapt(key, self.unadapted(key))

    def get(self, key: str) -> Floats | None:
        """None if the utterance is absent or has no frames."""
        frames = self.get_unadapted(key)
        return None if frames is None else self.adapt(key, frames)

    def speaker(self, key: str) -> str:
        if key not in self.speakers:
            raise KaldiExtError(f"{self.data / 'utt2spk'}: key {key} is missing")
        return self.speakers[key]

    def unadapted(self, key: str) -> Floats:
        """The features before fMLLR."""
        if key not in self._locations:
            raise KeyError(key)
        if (frames := self.get_unadapted(key)) is None:
            raise KaldiExtError(f"{self.data / 'feats.scp'}: key {key}: has no frames")
        return frames

    def get_unadapted(self, key: str) -> Floats | None:
        """The features before fMLLR, or None if the utterance is absent or has no frames."""
        if key not in self._locations:
            return None
        subject = f"{self.data / 'feats.scp'}: key {key}"
        with concerning(subject):
            raw = read_entry(self._locations[key], MATRIX)
        if not len(raw):
            return None
        stats = self._cmvn_stats(self.speaker(key)) if self.pipeline.norm_means else None
        with concerning(subject), np.errstate(all="ignore"):
            frames = checked_frames(self.pipeline.apply(raw, stats))
        if self._dim_to_confirm not in (None, frames.shape[1]):
            raise KaldiExtError(
                f"{self._model_dir / 'final.mat'} is missing: the directory has splice_opts, and"
                f" deltas give {frames.shape[1]} dimensions for a model of {self._dim_to_confirm}"
            )
        return frames

    def adapt(self, key: str, frames: Floats) -> Floats:
        if not self._transform_dir:
            return frames
        speaker = self.speaker(key)
        while speaker not in self._transforms:
            if not self._unread:
                raise KaldiExtError(f"{self._transform_dir}: no trans.N has the speaker {speaker}")
            self._transforms.update(read_table(self._unread.pop(), MATRIX))
        with (
            concerning(f"{self._transform_dir}: the transform of {speaker}"),
            np.errstate(all="ignore"),
        ):
            return checked_frames(transform(frames, self._transforms[speaker]))

    def _cmvn_stats(self, speaker: str) -> Floats:
        if speaker not in self._last_cmvn:
            with concerning(f"{self.data / 'cmvn.scp'}: key {speaker}"):
                if speaker not in self._cmvn:
                    raise KaldiExtError("is missing")
                self._last_cmvn = {speaker: read_entry(self._cmvn[speaker], MATRIX)}
        return self._last_cmvn[speaker]


def checked_frames(frames: Floats) -> Floats:
    """In float32, where their squares must fit too."""
    if not np.abs(frames).max(initial=0) < 1e15:
        raise KaldiExtError("the features hold a NaN, an infinity or a huge value")
    return single(frames)
