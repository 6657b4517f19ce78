"""A job's frames on disk, sorted by pdf, so that a pdf's frames can be read together."""

import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from kaldi_ext.arrays import Floats, Ints, offsets_of
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.streams import open_output

_BLOCK_BYTES = 16 << 20
_ROWS_PER_READ = 2048  # stays in the processor's cache
_INDEX = np.dtype("<i8")


def _blocks(pieces: Iterable[tuple[Ints, Floats]]) -> Iterator[tuple[Ints, Floats]]:
    """Join pieces into blocks of about _BLOCK_BYTES."""
    held_pdfs = []
    held_rows = []
    size = 0
    for pdfs, rows in pieces:
        held_pdfs.append(pdfs)
        held_rows.append(rows)
        size += rows.nbytes
        if size >= _BLOCK_BYTES:
            yield np.concatenate(held_pdfs), np.concatenate(held_rows)
            held_pdfs.clear()
            held_rows.clear()
            size = 0
    if held_rows:
        yield np.concatenate(held_pdfs), np.concatenate(held_rows)


def write_frames(
    path: Path, num_pdfs: int, num_folds: int, pieces: Iterable[tuple[Ints, Floats]]
) -> None:
    """Sort float32 rows, whose first column is the fold, by pdf and fold, in bounded memory.

    Each piece is (n,) pdfs and (n, width) rows. Blocks are sorted into a spool file, and then
    each block's run of each pdf and fold is copied to its place.
    The file holds the rows' width, the first row of each pdf and the total, then the rows.
    """
    counts = np.zeros(num_pdfs * num_folds, np.int64)
    sizes = []
    width = 0
    with tempfile.TemporaryFile(dir=path.parent) as spool, open_output(path) as stream:
        for pdfs, rows in _blocks(pieces):
            groups = pdfs.astype(np.int64) * num_folds + rows[:, 0].astype(np.int64)
            order = np.argsort(groups, kind="stable")
            spool.write(groups[order].data)
            spool.write(rows.take(order, axis=0).data)
            counts += np.bincount(groups, minlength=len(counts))
            sizes.append(len(groups))
            width = rows.shape[1]
        offsets = offsets_of(counts)
        stream.write(np.append(width, offsets[::num_folds]).astype(_INDEX).data)
        places = (stream.tell() + 4 * width * offsets).tolist()
        stream.flush()
        spool.seek(0)
        for size in sizes:
            groups = np.frombuffer(spool.read(8 * size), np.int64)
            present, lengths = np.unique(groups, return_counts=True)
            block = memoryview(spool.read(4 * width * size))
            for group, length in zip(present.tolist(), (4 * width * lengths).tolist(), strict=True):
                while length:
                    written = os.pwrite(stream.fileno(), block[:length], places[group])
                    places[group] += written
                    block = block[written:]
                    length -= written


class FrameStore(ExitStack):
    """A reader of all jobs' sorted frames, as if they were one file."""

    def __init__(self, paths: Sequence[Path], num_pdfs: int) -> None:
        super().__init__()
        self._files = []
        self.width = 0
        for path in paths:
            file = self.enter_context(open(path, "rb"))  # noqa: SIM115
            header = np.fromfile(file, _INDEX, num_pdfs + 2)
            if len(header) != num_pdfs + 2 or (
                path.stat().st_size != header.nbytes + 4 * header[0] * header[-1]
            ):
                self.close()
                raise KaldiExtError(f"{path} is damaged: run the stage from its start")
            self.width = max(self.width, int(header[0]))
            self._files.append((file.fileno(), header.nbytes + 4 * header[0] * header[1:]))
        self._rows = np.empty((_ROWS_PER_READ, self.width), np.float32)
        self._owners = np.empty(_ROWS_PER_READ, np.int64)

    def read(self, pdfs: Ints) -> Iterator[tuple[Ints, Floats]]:
        """Blocks of these pdfs' rows, with each row's index in `pdfs`. The next overwrites each."""
        row_bytes = 4 * self.width
        filled = 0
        for descriptor, places in self._files:
            spans = zip(places[pdfs].tolist(), places[pdfs + 1].tolist(), strict=True)
            for index, (start, end) in enumerate(spans):
                while start < end:
                    part = self._rows[filled : filled + (end - start) // row_bytes]
                    if os.preadv(descriptor, [part.data], start) != part.nbytes:
                        raise KaldiExtError("a file of sorted frames was cut short while in use")
                    self._owners[filled : filled + len(part)] = index
                    start += part.nbytes
                    filled += len(part)
                    if filled == len(self._rows):
                        yield self._owners, self._rows
                        filled = 0
        if filled:
            yield self._owners[:filled], self._rows[:filled]
