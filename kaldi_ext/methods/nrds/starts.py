"""Further starting points for NRDS.

EM finds one of many ways to divide a state's frames among Gaussians. The average of a few of them
is a smoother density than any one.
"""

from collections.abc import Callable

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.estimation.gmm import Mixture, means_and_variances

EM_ITERATIONS = 5
SPREAD = 0.25  # of the random means, in standard deviations of the whole mixture
PRIOR_FRAMES = 3.0  # that hold a Gaussian where it was


def random_start(
    old: Mixture, moments_of: Callable[[Mixture], Floats], random: np.random.Generator
) -> Mixture:
    """A mixture of the same size, trained anew. `moments_of` gives (Gaussians, 1 + 2 dim)."""
    _, mean, variance = old.collapsed()
    size = len(old.weights)
    means = mean + SPREAD * np.sqrt(variance) * random.standard_normal(old.means.shape)
    mixture = Mixture(np.full(size, 1 / size), means, np.tile(variance, (size, 1)))
    for _ in range(EM_ITERATIONS):
        moments = moments_of(mixture)
        if not moments.any():
            return old
        means, variances = mixture.means, mixture.variances
        moments += PRIOR_FRAMES * np.column_stack([np.ones(size), means, variances + means**2])
        mixture = Mixture(moments[:, 0] / moments[:, 0].sum(), *means_and_variances(moments))
    return mixture


def moved_like(mixture: Mixture, before: Mixture, after: Mixture) -> Mixture:
    """Shift and stretch `mixture` as it takes to give `before` the mean and variance of `after`."""
    _, old_mean, old_variance = before.collapsed()
    _, mean, variance = after.collapsed()
    ratio = variance / old_variance
    means = mean + (mixture.means - old_mean) * np.sqrt(ratio)
    return Mixture(mixture.weights, means, mixture.variances * ratio)
