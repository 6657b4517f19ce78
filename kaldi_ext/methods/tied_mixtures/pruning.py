"""Tied mixtures as an ordinary GMM, in which each pdf has its heaviest Gaussians."""

from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, offsets_of
from kaldi_ext.estimation.gmm import means_and_variances
from kaldi_ext.types.codebooks import Gaussians
from kaldi_ext.types.gmm import Gmm


class PrunedGmm(NamedTuple):
    """A pruned model. weight_kept: (pdfs,), the share of each pdf's weight that is left."""

    gmm: Gmm
    weight_kept: Floats


def prune(weights: Floats, codebook: Gaussians, size: int) -> PrunedGmm:
    """Keep `size` Gaussians of each row of the (pdfs, Gaussians) weights."""
    heaviest = np.argsort(-weights, axis=1, kind="stable")[:, :size]
    chosen = np.sort(heaviest, axis=1)
    kept = np.take_along_axis(weights, chosen, 1).astype(np.float64)
    new_weights = np.maximum(kept / kept.sum(axis=1, keepdims=True), 1e-20)
    offsets = offsets_of([chosen.shape[1]] * len(chosen))
    rows = chosen.ravel()
    gmm = Gmm.from_moments(
        offsets, new_weights.ravel(), codebook.means[rows], codebook.variances[rows]
    )
    return PrunedGmm(gmm, kept.sum(axis=1))


def moved_with_data(codebook: Gaussians, before: Floats, after: Floats) -> Gaussians:
    """Shift and stretch each Gaussian as its data is, between two (Gaussians, 1 + 2 dim) moments.

    Discriminatively trained Gaussians do not sit on their data, so they cannot be estimated anew.
    """
    old_means, old_variances = means_and_variances(before)
    new_means, new_variances = means_and_variances(after)
    means = codebook.means + new_means - old_means
    variances = codebook.variances * new_variances / old_variances
    return Gaussians(means, variances, codebook.top_n)
