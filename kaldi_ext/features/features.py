"""A data directory's features, through a model's pipeline and each speaker's transform."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.directories.files import BORROWED_DIR, numbered_files, read_count
from kaldi_ext.errors import KaldiExtError, concerning, needing_nnet
from kaldi_ext.features.pipeline import (
    NETWORK_DIR,
    PASSED_LDA,
    PROJECTION,
    FeaturePipeline,
    borrows_network,
    has_idle_splice_opts,
    read_pipeline,
    refuse_unsupported,
    transform,
)
from kaldi_ext.features.stored_features import StoredFeatures
from kaldi_ext.formats.gmm import read_feature_dim
from kaldi_ext.formats.tables import MATRIX, read_table
from kaldi_ext.formats.values import read_matrix
from kaldi_ext.models.frames import checked_frames
from kaldi_ext.options import IvectorOptions


class Features:
    """The features of a data directory, as the model in `model_dir` sees them.

    `transform_dir` holds fMLLR transforms as `trans.N`. Those of `job` are tried first.
    `ivectors` are for a model over the bottleneck of a chain network.
    """

    def __init__(
        self,
        data: str | Path,
        model_dir: str | Path,
        transform_dir: str | Path | None = None,
        job: int = 1,
        ivectors: IvectorOptions | None = None,
    ) -> None:
        self.data = Path(data)
        self._model_dir = Path(model_dir)
        refuse_unsupported(self._model_dir)
        self.pipeline = read_pipeline(self._model_dir)
        model = self._model_dir / "final.mdl"
        may_lack_lda = has_idle_splice_opts(self._model_dir) and model.exists()
        self._dim_to_confirm = read_feature_dim(model) if may_lack_lda else None
        self._stored = StoredFeatures(self.data, self.pipeline.norm_means)
        self._locations = self._stored.locations
        self.speakers = self._stored.speakers
        self._raw: Callable[[str], Floats | None] = self._stored.get
        self._repeats = 1
        if (self._model_dir / NETWORK_DIR).is_dir():
            self._use_network(self._model_dir / NETWORK_DIR, ivectors or IvectorOptions())
        self._borrowed: Callable[[str, Floats], Floats] | None = None
        if borrows_network(self._model_dir):
            self._borrowed = _borrowed(self._model_dir, self.data)
            self._dim_to_confirm = None
        self._transform_dir = transform_dir
        self._transforms: dict[str, Floats] = {}
        self._unread = numbered_files(Path(transform_dir), "trans.{}") if transform_dir else []
        self._unread.sort(key=lambda path: path.name == f"trans.{job}")

    def _use_network(self, network_dir: Path, ivectors: IvectorOptions) -> None:
        """Each row of the bottleneck is repeated up to the frame rate of the features."""
        self._repeats = read_count(network_dir / "frame_subsampling_factor")
        if not (self.data / PASSED_LDA).exists():
            self._raw = _bottleneck(network_dir, self.data, ivectors)
        elif self.pipeline.same_as(replace(self.pipeline, lda=read_matrix(self.data / PASSED_LDA))):
            self.pipeline = FeaturePipeline(norm_means=False, delta_order=0)
        else:
            raise KaldiExtError(
                f"{self.data} holds another bottleneck than {self._model_dir} reads"
            )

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
        return self._stored.speaker(key)

    def unadapted(self, key: str) -> Floats:
        """The features before fMLLR."""
        if key not in self._locations:
            raise KeyError(key)
        if (frames := self.get_unadapted(key)) is None:
            raise KaldiExtError(f"{self.data / 'feats.scp'}: key {key}: has no frames")
        return frames

    def get_unadapted(self, key: str) -> Floats | None:
        """The features before fMLLR, or None if the utterance is absent or has no frames."""
        frames = self.through_pipeline(key)
        if frames is None or not self._borrowed:
            return frames
        return self._borrowed(key, frames)

    def through_pipeline(self, key: str) -> Floats | None:
        """As `get_unadapted`, but without any borrowed network."""
        raw = self._raw(key)
        if raw is None:
            return None
        stats = self._stored.cmvn_stats(key)
        with concerning(self._stored.subject(key)), np.errstate(all="ignore"):
            frames = checked_frames(self.pipeline.apply(raw, stats))
        if self._dim_to_confirm not in (None, frames.shape[1]):
            raise KaldiExtError(
                f"{self._model_dir / 'final.mat'} is missing: the directory has splice_opts, and"
                f" deltas give {frames.shape[1]} dimensions for a model of {self._dim_to_confirm}"
            )
        return frames if self._repeats == 1 else np.repeat(frames, self._repeats, axis=0)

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


def _bottleneck(
    network_dir: Path, data: Path, ivectors: IvectorOptions
) -> Callable[[str], Floats | None]:
    """Gives an utterance's (outputs, dim) bottleneck."""
    with needing_nnet(f"the network in {network_dir}"):
        from kaldi_ext.features.network_inputs import NetworkInputs, read_network
    inputs = NetworkInputs(read_network(network_dir), network_dir, data, ivectors)

    def get(key: str) -> Floats | None:
        rows = inputs.get(key)
        return None if rows is None else inputs.network.bottleneck(rows)

    return get


def _borrowed(model_dir: Path, data: Path) -> Callable[[str, Floats], Floats]:
    """Gives an utterance's (frames, dim) projection, from its key and its other features."""
    with needing_nnet(f"the network in {model_dir}"):
        from kaldi_ext.features.borrowed.folder import BorrowedNetwork
        from kaldi_ext.features.borrowed.frames import HiddenFrames
    hidden = HiddenFrames(BorrowedNetwork.read(model_dir / BORROWED_DIR), data)
    projection = read_matrix(model_dir / PROJECTION)

    def project(key: str, features: Floats) -> Floats:
        frames = hidden.beside(key, features)
        with concerning(model_dir / PROJECTION), np.errstate(all="ignore"):
            return checked_frames(transform(frames, projection))

    return project
