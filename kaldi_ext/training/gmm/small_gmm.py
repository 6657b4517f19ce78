"""A first GMM over a network's hidden layer, which the other stages then enlarge."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, offsets_of, sum_arrays
from kaldi_ext.estimation.gmm import add_moments, means_and_variances
from kaldi_ext.estimation.lda import LdaStats, estimate_lda
from kaldi_ext.features.pipeline import transform
from kaldi_ext.runner.cache import Cache
from kaldi_ext.runner.progress import tracked
from kaldi_ext.runner.workspace import Workspace
from kaldi_ext.types.gmm import Gmm, normalise_mixtures
from kaldi_ext.types.posterior import Posterior

FRAMES_FOR_A_GAUSSIAN = 200
MAX_GAUSSIANS = 4  # of a pdf
EM_PASSES = 4
_SPREAD = 0.2  # of a pdf's first means, in standard deviations
_PRIOR_FRAMES = 3.0  # that hold a Gaussian where it was


@dataclass(frozen=True)
class ProjectedMomentsJob:
    cache: Cache
    lda: Floats
    gmm: Gmm

    def run(self, number: int) -> Floats:
        moments = np.zeros(self.gmm.coefficients.shape)
        for entry in tracked(self.cache.entries(number)):
            hidden, pdfs = entry.read()
            frames = transform(hidden, self.lda)
            add_moments(self.gmm, frames, Posterior.from_alignment(pdfs), moments)
        return moments


def _first_gmm(stats: LdaStats, lda: Floats) -> Gmm:
    """A GMM whose Gaussians lie around their pdf's mean, or without frames the global one."""
    centres = transform(stats.sums / np.maximum(stats.counts, 1)[:, None], lda)
    centres[stats.counts == 0] = 0
    sizes = np.clip(stats.counts // FRAMES_FOR_A_GAUSSIAN, 1, MAX_GAUSSIANS).astype(int)
    means = np.repeat(centres, sizes, axis=0)
    means += _SPREAD * np.random.default_rng(0).standard_normal(means.shape)
    weights = np.repeat(1 / sizes, sizes)
    return Gmm.from_moments(offsets_of(sizes), weights, means, np.ones_like(means))


def _train_gmm(space: Workspace, cache: Cache, stats: LdaStats, lda: Floats) -> Gmm:
    gmm = _first_gmm(stats, lda)
    for _ in range(EM_PASSES):
        moments = sum_arrays(
            space.launch("acc", ProjectedMomentsJob(cache, lda, gmm), cache.num_jobs)
        )
        moments += _PRIOR_FRAMES * gmm.unit_moments()
        weights = normalise_mixtures(moments[:, 0], gmm.offsets)
        gmm = Gmm.from_moments(gmm.offsets, weights, *means_and_variances(moments))
    return gmm


class SmallGmm(NamedTuple):
    """A GMM, with the affine LDA transform that gives its features."""

    lda: Floats
    gmm: Gmm


def train_small_gmm(space: Workspace, cache: Cache, stats: LdaStats, dim: int) -> SmallGmm:
    """Train an LDA and a GMM on `cache`: utterances' frames and pdfs, which `stats` sum up."""
    lda = estimate_lda(stats, dim).astype(np.float32)
    return SmallGmm(lda, space.step("training a GMM", lambda: _train_gmm(space, cache, stats, lda)))
