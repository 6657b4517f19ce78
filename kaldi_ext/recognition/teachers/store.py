"""The labels that a teacher has ever made, kept by their sound so that none is made twice."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.audio import Clip
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.features.borrowed.cache import cache_dir
from kaldi_ext.formats.records import read_record, write_record
from kaldi_ext.recognition.teachers.teacher import Label


def key_of(clip: Clip) -> str:
    digest = hashlib.sha256(str(clip.rate).encode())
    digest.update(clip.samples(clip.rate).data)
    return digest.hexdigest()[:32]


class LabelStore(NamedTuple):
    """A file for each clip, so that jobs and runs can add to it side by side."""

    folder: Path

    @classmethod
    def of(cls, teacher_digest: str) -> "LabelStore":
        return cls(cache_dir().absolute() / "labels" / teacher_digest)

    def _path(self, key: str) -> Path:
        return self.folder / key[:2] / f"{key}.json"

    def read(self, key: str) -> list[Label] | None:
        """None if the clip has yet to be labelled, or its file is damaged."""
        try:
            return [Label(*fields) for fields in read_record(self._path(key))["labels"]]
        except (KaldiExtError, OSError, KeyError, TypeError):
            return None

    def write(self, key: str, labels: Sequence[Label]) -> None:
        self._path(key).parent.mkdir(parents=True, exist_ok=True)
        write_record(self._path(key), {"labels": labels})
