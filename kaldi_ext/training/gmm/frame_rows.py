"""The rows of a frame store: a key, a weight, the frame, and perhaps the frame before fMLLR.

The key's whole part is the frame's fold. A fraction, if there is one, serves to draw samples.
"""

from collections.abc import Iterator

import numpy as np

from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.methods.nrds.sharing import Frames
from kaldi_ext.training.gmm.frame_store import FrameStore
from kaldi_ext.types.gmm import column_powers
from kaldi_ext.types.posterior import Posterior

KEY, WEIGHT, FIRST_FEATURE = range(3)


def frame_rows(key: float | Floats, labels: Posterior, *features: Floats) -> Floats:
    """The rows to store: (entries of `labels`, 2 + the dims of all (frames, dim) `features`)."""
    times = labels.times
    columns = [
        np.full(len(times), key)[:, None],
        labels.weights[:, None],
        *(f[times] for f in features),
    ]
    return np.concatenate(columns, axis=1, dtype=np.float32)


def read_frames(
    store: FrameStore, pdfs: Ints, dim: int, unadapted: bool = False
) -> Iterator[Frames]:
    """The frames of these pdfs. With `unadapted`, those before fMLLR are the ones counted."""
    for owners, rows in store.read(pdfs):
        scored = column_powers(rows, FIRST_FEATURE, dim, 0)
        counted = column_powers(rows, FIRST_FEATURE + dim, dim, 0) if unadapted else scored
        yield Frames(owners, rows[:, KEY].astype(np.int64), rows[:, WEIGHT], scored, counted)
