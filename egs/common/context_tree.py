"""A tree over the contexts of each letter: the usual way to tie pdfs, as a control."""

import numpy as np

LEAF_FRAMES = 100  # the fewest on either side of a split


def _leaves(pdfs: np.ndarray, counts: np.ndarray, means: np.ndarray) -> list[np.ndarray]:
    """Split these pdfs in two for the most likelihood, as long as both halves have frames."""
    own = counts[pdfs]
    centred = means[pdfs] - own @ means[pdfs] / max(own.sum(), 1)
    direction = np.linalg.svd(centred * own[:, None] ** 0.5, full_matrices=False)[2][0]
    order = np.argsort(centred @ direction)
    left = np.cumsum(own[order])[:-1]
    right = own.sum() - left
    sums = np.cumsum((own[:, None] * centred)[order], axis=0)[:-1]
    gains = (sums**2).sum(axis=1) / np.maximum(left * right, 1)
    gains[np.minimum(left, right) < LEAF_FRAMES] = 0
    if not gains.any():
        return [pdfs]
    halves = np.split(pdfs[order], [gains.argmax() + 1])
    return [leaf for half in halves for leaf in _leaves(half, counts, means)]


def leaf_of_each_pdf(letters: np.ndarray, counts: np.ndarray, means: np.ndarray) -> np.ndarray:
    """(pdfs,) leaves. Each pdf has its letter, its count of frames, and their (dim,) mean."""
    leaves = np.zeros_like(letters)
    roots = (np.flatnonzero(letters == letter) for letter in np.unique(letters))
    for number, leaf in enumerate(x for root in roots for x in _leaves(root, counts, means)):
        leaves[leaf] = number
    return leaves
