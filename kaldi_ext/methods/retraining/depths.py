"""The depths at which a refined tree is cut, and the number of Gaussians of each pdf there."""

import numpy as np

from kaldi_ext.arrays import Floats, Ints, ranges

SHALLOWEST = 1.5  # times the baseline's pdfs
MIXTURE_SHARE = 0.7  # of the baseline's Gaussians for each pdf
COUNT_POWER = 0.1  # rare pdfs get nearly as many Gaussians as others, since they borrow frames
MIN_FRAMES_PER_GAUSSIAN = 8.0  # of the pdf's own


def cut_sizes(num_baseline_pdfs: int, num_pdfs: int, num_depths: int) -> list[int]:
    """The pdfs at each depth, in geometric steps. The first is the whole refined tree."""
    fewest = min(SHALLOWEST * num_baseline_pdfs, num_pdfs)
    return np.geomspace(num_pdfs, fewest, num_depths).round().astype(int).tolist()


def ancestors(origins: Ints, size: int) -> Ints:
    """(pdfs,): the pdf that each was part of when the tree had `size` of them.

    origins: (pdfs,), the earlier pdf that each was split off from.
    """
    pdfs = np.arange(len(origins))
    while pdfs.max() >= size:
        pdfs = np.where(pdfs >= size, origins[pdfs], pdfs)
    return pdfs


def mixture_sizes(counts: Floats, max_gaussians: int) -> Ints:
    """(pdfs,) numbers of Gaussians: at least 1, and in proportion to a power of the counts."""
    num_spare = max(max_gaussians - len(counts), 0)
    most_extra = np.clip(counts // MIN_FRAMES_PER_GAUSSIAN - 1, 0, num_spare).astype(np.int64)
    # Each further Gaussian goes to the pdf with the highest claim for each that it then has.
    pdfs = np.repeat(np.arange(len(counts)), most_extra)
    claims = counts[pdfs] ** COUNT_POWER / ranges(np.full(len(counts), 2), most_extra)
    granted = np.argsort(-claims, kind="stable")[:num_spare]
    return 1 + np.bincount(pdfs[granted], minlength=len(counts))
