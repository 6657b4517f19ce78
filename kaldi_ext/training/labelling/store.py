"""The labels that a teacher has made, kept by their sound so that none is made twice."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.acoustic.encoder import cache
from kaldi_ext.corpora.audio.clips import Clip
from kaldi_ext.errors import KaldiExtError, OutputError, describe
from kaldi_ext.formats.records import read_record, write_record
from kaldi_ext.recognition.labels import Label
from kaldi_ext.runner.disk import make_private, make_private_folder


def key_of(clip: Clip) -> str:
    digest = hashlib.sha256(str(clip.rate).encode())
    digest.update(clip.samples(clip.rate).data)
    return digest.hexdigest()[:32]


class LabelStore(NamedTuple):
    """A folder of labels, with a file for each clip so that jobs can add to it side by side."""

    folder: Path

    @classmethod
    def of(cls, teacher_digest: str) -> "LabelStore":
        """The teacher's store in the cache, which is tidied first."""
        cache.cache_limit()  # a bad setting is refused before any work
        cache.tidy(cache.cache_dir())
        return cls(cache.label_folder(teacher_digest))

    def in_language(self, language: str) -> "LabelStore":
        """The store of the same Whisper, once its language has been guessed."""
        return LabelStore(self.folder.with_name(f"{self.folder.name}-{language}"))

    def trim(self) -> None:
        """Bring the cache back to its size. For when a run has read its labels."""
        if self.folder.is_relative_to(cache.cache_dir().absolute()):
            cache.prune(cache.cache_dir(), cache.cache_limit())

    def _path(self, key: str) -> Path:
        return self.folder / key[:2] / f"{key}.json"

    def read(self, key: str) -> list[Label] | None:
        """The clip's labels, or None if it has none yet or its file is damaged."""
        try:
            labels = [Label(*fields) for fields in read_record(self._path(key))["labels"]]
        except (KaldiExtError, OSError, KeyError, TypeError):
            return None
        cache.mark_used(self._path(key))
        return labels

    def write(self, key: str, labels: Sequence[Label]) -> None:
        path = self._path(key)
        try:
            make_private_folder(path.parent)
            write_record(path, {"labels": labels})
        except (OSError, OutputError) as error:
            raise OutputError(
                f"the cache of labels: {describe(error)}: set {cache.CACHE_VARIABLE} to a folder"
                " that can be written and has room"
            ) from error
        make_private(path)
