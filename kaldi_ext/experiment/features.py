"""A data directory's features, through a model's pipeline and each speaker's transform."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.experiment.files import numbered_files
from kaldi_ext.experiment.pipeline import (
    has_idle_splice_opts,
    read_pipeline,
    refuse_unsupported,
    transform,
)
from kaldi_ext.formats.gmm import read_feature_dim
from kaldi_ext.formats.tables import MATRIX, read_entry, read_table
from kaldi_ext.formats.text import read_map, read_script
from kaldi_ext.models.frames import checked_frames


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
        self.pipeline = read_pipeline(self._model_dir)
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
