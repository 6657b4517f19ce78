"""Codebooks from frames."""

import numpy as np

from kaldi_ext.estimation.codebooks import em_gaussians, kmeans_gaussians


def test_codebooks_find_planted_gaussians():
    random = np.random.default_rng(1)
    sample = (random.normal(size=(4000, 2)) + np.repeat([[-4, -4], [4, 4]], 2000, 0)).astype(
        np.float32
    )
    start = kmeans_gaussians(sample, 2, 2, random)
    for codebook in start, em_gaussians(sample, start):
        np.testing.assert_allclose(np.sort(codebook.means, axis=0), [[-4, -4], [4, 4]], atol=0.1)
        np.testing.assert_allclose(codebook.variances, 1, atol=0.1)
