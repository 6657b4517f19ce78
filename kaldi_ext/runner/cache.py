"""Arrays by key that are too many for memory, and that one pass of jobs leaves for later ones."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.formats.records import read_record, write_record
from kaldi_ext.formats.streams import open_output


class CachedArrays(NamedTuple):
    """Where the arrays of one key are."""

    key: str
    path: Path
    offset: int
    length: int  # of the last array
    layout: list[tuple[str, list[int]]]  # each array's dtype and shape

    def read(self) -> list[Floats]:
        with open(self.path, "rb") as file:
            file.seek(self.offset)
            return [
                np.fromfile(file, dtype, np.prod(shape)).reshape(shape)
                for dtype, shape in self.layout
            ]


@dataclass(frozen=True)
class Cache:
    """Arrays on disk, by key. Each job has a data file and an index, named after `stem`."""

    stem: Path
    num_jobs: int

    def write(self, job: int, items: Iterable[tuple[str, Sequence[Floats]]]) -> None:
        index = {}
        with open_output(self._path(job, "cache")) as stream:
            for key, arrays in items:
                layout = [(array.dtype.str, array.shape) for array in arrays]
                index[key] = stream.tell(), len(arrays[-1]), layout
                stream.writelines(array.tobytes() for array in arrays)
        write_record(self._path(job, "index"), index)

    def entries(self, job: int) -> list[CachedArrays]:
        """One job's cached arrays, by key."""
        index = read_record(self._path(job, "index"))
        path = self._path(job, "cache")
        return sorted(CachedArrays(key, path, *place) for key, place in index.items())

    def all_entries(self) -> list[CachedArrays]:
        """All cached arrays, sorted by key, so that the split into jobs does not matter."""
        return sorted(entry for job in range(1, self.num_jobs + 1) for entry in self.entries(job))

    def _path(self, job: int, ending: str) -> Path:
        return self.stem.with_name(f"{self.stem.name}.{job}.{ending}")
