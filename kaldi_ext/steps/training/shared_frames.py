"""The rows of a frame store: a fold, a weight, the frame, and perhaps the frame before fMLLR."""

from collections.abc import Iterator

import numpy as np

from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.methods.nrds.sharing import Frames
from kaldi_ext.models.gmm import column_powers
from kaldi_ext.models.posterior import Posterior
from kaldi_ext.steps.training.frame_store import FrameStore


def frame_rows(fold: int, labels: Posterior, *features: Floats) -> Floats:
    """(entries of `labels`, 2 + the dims of all `features`), from (frames, dim) features."""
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
        scored = column_powers(rows, 2, dim, 0)
        counted = column_powers(rows, 2 + dim, dim, 0) if unadapted else scored
        yield Frames(owners, rows[:, 0].astype(np.int64), rows[:, 1], scored, counted)
