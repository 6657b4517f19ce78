"""Arrays for each utterance, kept on disk between the passes of a stage."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.formats.records import read_record, write_record
from kaldi_ext.formats.streams import open_output
from kaldi_ext.runner.progress import tracked


class Entry(NamedTuple):
    key: str
    path: Path
    offset: int
    length: int  # of the last array
    layout: list[tuple[str, list[int]]]

    def read(self) -> list[Floats]:
        with open(self.path, "rb") as file:
            file.seek(self.offset)
            return [
                np.fromfile(file, kind, np.prod(shape)).reshape(shape)
                for kind, shape in self.layout
            ]


def write_cache(
    work: Path, name: str, job: int, items: Iterable[tuple[str, Sequence[Floats]]]
) -> None:
    index = {}
    with open_output(work / f"{name}.{job}.cache") as stream:
        for key, arrays in items:
            index[key] = stream.tell(), len(arrays[-1]), [(a.dtype.str, a.shape) for a in arrays]
            stream.writelines(array.tobytes() for array in arrays)
    write_record(work / f"{name}.{job}.index", index)


def cache_entries(work: Path, name: str, jobs: Iterable[int]) -> list[Entry]:
    """By key, so that the order does not depend on how the jobs were split."""
    entries = (
        Entry(key, work / f"{name}.{job}.cache", *place)
        for job in jobs
        for key, place in read_record(work / f"{name}.{job}.index").items()
    )
    return sorted(entries)


def shuffled(entries: Sequence[Entry], random: np.random.Generator) -> Iterator[Entry]:
    return (entries[index] for index in tracked(random.permutation(len(entries))))


def sample_frames(entries: Sequence[Entry], size: int, random: np.random.Generator) -> Floats:
    """About `size` rows of the first arrays, or all if there are fewer."""
    share = size / sum(entry.length for entry in entries)
    return np.concatenate(
        [(f := entry.read()[0])[random.random(len(f)) < share] for entry in entries]
    )


def summed(work: Path, name: str, num_jobs: int) -> Floats:
    """The sum of the arrays that jobs saved as `<name>.<job>.npy`."""
    total = np.load(work / f"{name}.1.npy")
    for job in range(2, num_jobs + 1):
        total += np.load(work / f"{name}.{job}.npy")
    return total
