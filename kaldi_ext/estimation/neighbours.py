"""The pdfs whose frames each pdf may borrow: the sets B(s) of nonreciprocal data sharing."""

import numpy as np

from kaldi_ext.arrays import Floats, Ints, sum_rows
from kaldi_ext.estimation.gmm import means_and_variances

PARENT_FRAMES = 10.0  # a few frames alone give a variance that makes every divergence large
_PDFS_PER_BLOCK = 256


def neighbour_sets(
    moments: Floats, min_count: float, max_size: int, parents: Ints | None = None
) -> list[Ints]:
    """Each pdf's neighbours: itself and then the nearest, until they have `min_count` frames.

    moments: (pdfs, 1 + 2 dim). Nearness is the symmetric Kullback-Leibler divergence between
    single Gaussians, each smoothed a little toward its parent, or toward all the data if the
    tree was not split. A pdf with no frames neither gives nor takes.
    """
    counts = moments[:, 0]
    if parents is None or parents.max() + 1 == len(parents):
        parents = np.zeros(len(counts), np.int32)
    parent_moments = sum_rows(moments, parents, int(parents.max()) + 1)[parents]
    prior = PARENT_FRAMES * parent_moments / np.maximum(parent_moments[:, :1], 1e-10)
    means, variances = means_and_variances(moments + prior)
    # Twice the divergence, plus a constant, is a dot product of these two.
    precisions = 1 / variances
    offset = (means**2 * precisions).sum(1, keepdims=True)
    ones = np.ones((len(counts), 1))
    as_data = np.hstack([variances + means**2, means, ones])
    as_model = np.hstack([precisions, -2 * means * precisions, offset])
    left = np.hstack([as_data, as_model])
    right = np.hstack([as_model, as_data])
    size = max(1, min(max_size, int((counts > 0).sum())))
    sets = []
    for first in range(0, len(counts), _PDFS_PER_BLOCK):
        distances = left[first : first + _PDFS_PER_BLOCK] @ right.T
        distances[:, counts <= 0] = np.inf
        for pdf, row in enumerate(distances, first):
            row[pdf] = -np.inf
            nearest = np.argpartition(row, size - 1)[:size]
            nearest = nearest[np.lexsort((nearest, row[nearest]))]
            needed = np.searchsorted(np.cumsum(counts[nearest]), min_count) if counts[pdf] else 0
            sets.append(nearest[: needed + 1].astype(np.int32))
    return sets
