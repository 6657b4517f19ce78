"""The rows of a frame store: a fold, a weight, the frame, and perhaps the frame before fMLLR."""

from collections.abc import Iterator

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled
from kaldi_ext.estimators.nrds import Frames
from kaldi_ext.experiment.frame_store import FrameStore
from kaldi_ext.models.posterior import Posterior


def frame_rows(fold: int, labels: Posterior, *features: Floats) -> Floats:
    """One row for each entry of `labels`."""
    times = labels.times
    columns = [
        np.full((len(times), 1), fold),
        labels.weights[:, None],
        *(f[times] for f in features),
    ]
    return np.concatenate(columns, axis=1, dtype=np.float32)


def read_frames(
    store: FrameStore, pdfs: Ints, dim: int, unadapted: bool = False
) -> Iterator[Frames]:
    """The frames of these pdfs. With `unadapted`, those before fMLLR are the ones counted."""
    for owners, rows in store.read(pdfs):
        scored = _powers(rows, 2, dim)
        counted = _powers(rows, 2 + dim, dim) if unadapted else scored
        yield Frames(owners, rows[:, 0].astype(np.int64), rows[:, 1], scored, counted)


@compiled
def _powers(rows: Floats, first: int, dim: int) -> Floats:
    result = np.empty((len(rows), 1 + 2 * dim), np.float32)
    for t in range(len(rows)):
        frame, linear, square = rows[t, first:], result[t, 1:], result[t, 1 + dim :]
        result[t, 0] = 1
        for d in range(dim):
            linear[d], square[d] = frame[d], frame[d] * frame[d]
    return result
