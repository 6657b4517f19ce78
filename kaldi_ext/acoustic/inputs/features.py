"""A data directory's features, through a model's feature chain."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from kaldi_ext.acoustic.inputs.feature_chain import FeatureChain
from kaldi_ext.arrays import Floats, same_but_for_rounding
from kaldi_ext.directories.files import numbered_files
from kaldi_ext.directories.kaldi.passed_data import read_passed_projection
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.features.pipeline import transform
from kaldi_ext.features.source import SourceRows
from kaldi_ext.features.stock import PipelineRows
from kaldi_ext.formats.tables import MATRIX, read_table
from kaldi_ext.options.kaldi import IvectorOptions
from kaldi_ext.types.frames import checked_frames


class Features:
    """The features of a data directory, as the model in `model_dir` sees them.

    `transform_dir` holds fMLLR transforms as `trans.N`. Those of `job` are tried first.
    `ivectors` are for a model over the bottleneck of a chain network.
    """

    def __init__(
        self,
        data: str | Path,
        model_dir: str | Path | FeatureChain,
        transform_dir: str | Path | None = None,
        job: int = 1,
        ivectors: IvectorOptions | None = None,
    ) -> None:
        if isinstance(model_dir, FeatureChain):  # as the stages give it
            chain = model_dir
        else:
            chain = FeatureChain.read(Path(model_dir))
        if transform_dir:
            chain = replace(chain, transform_dir=Path(transform_dir))
        self.data = Path(data)
        self._chain = chain
        self._rows: SourceRows
        if _has_passed(self.data, chain):
            self._rows = PipelineRows(chain.source.pipeline, self.data)
            self._projection = None
        else:
            self._rows = chain.source.open(self.data, ivectors or IvectorOptions())
            self._projection = chain.projection
        self._stored = self._rows.stored
        self.speakers = self._stored.speakers
        self._transforms: dict[str, Floats] = {}
        self._unread = (
            numbered_files(chain.transform_dir, "trans.{}") if chain.transform_dir else []
        )
        self._unread.sort(key=lambda path: path.name == f"trans.{job}")

    def __contains__(self, key: str) -> bool:
        return key in self._stored.locations

    def __iter__(self) -> Iterator[str]:
        return iter(sorted(self._stored.locations))

    def __getitem__(self, key: str) -> Floats:
        """An utterance's (frames, dim) features in float32."""
        return self.adapt(key, self.unadapted(key))

    def get(self, key: str) -> Floats | None:
        """An utterance's features, or None if it is absent or has no frames."""
        frames = self.get_unadapted(key)
        return None if frames is None else self.adapt(key, frames)

    def speaker(self, key: str) -> str:
        return self._stored.speaker(key)

    def unadapted(self, key: str) -> Floats:
        """The features before fMLLR."""
        if key not in self:
            raise KeyError(key)
        if (frames := self.get_unadapted(key)) is None:
            raise KaldiExtError(f"{self._stored.subject(key)}: has no frames")
        return frames

    def get_unadapted(self, key: str) -> Floats | None:
        """The features before fMLLR, or None if the utterance is absent or has no frames."""
        rows = self._rows.get(key)
        if rows is None:
            return None
        source = self._chain.source
        if self._projection is not None:
            subject = f"{self._stored.subject(key)}: {self._chain.home / source.projection_file}"
            with concerning(subject), np.errstate(all="ignore"):
                rows = checked_frames(transform(rows, self._projection))
        return rows if source.step == 1 else np.repeat(rows, source.step, axis=0)

    def adapt(self, key: str, frames: Floats) -> Floats:
        transform_dir = self._chain.transform_dir
        if not transform_dir:
            return frames
        speaker = self.speaker(key)
        while speaker not in self._transforms:
            if not self._unread:
                raise KaldiExtError(f"{transform_dir}: no trans.N has the speaker {speaker}")
            self._transforms.update(read_table(self._unread.pop(), MATRIX))
        with concerning(f"{transform_dir}: the transform of {speaker}"), np.errstate(all="ignore"):
            return checked_frames(transform(frames, self._transforms[speaker]))


def _has_passed(data: Path, chain: FeatureChain) -> bool:
    """Whether the features of `data` have been through the chain's network and projection."""
    if chain.projection is None or (passed := read_passed_projection(data)) is None:
        return False
    if not same_but_for_rounding(passed, chain.projection):
        raise KaldiExtError(f"{data} holds another bottleneck than {chain.home} reads")
    return True
