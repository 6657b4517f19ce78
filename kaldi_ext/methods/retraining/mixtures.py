"""Train one pdf's mixture from a random start. docs/methods/retraining.md has the method.

A pdf has enough frames to place its mean, but too few for the shape of a mixture. So it takes its
neighbours' frames too, after moving them toward its own mean.
"""

from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.estimation.gmm import MIN_VARIANCE, Mixture, gaussian_shares, means_and_variances
from kaldi_ext.types.gmm import Moments, powers

BORROWED_WEIGHT = 0.25  # of a neighbour's frame, where the pdf's own has 1
SHIFT_FRAMES = 100.0  # a pdf with so many frames moves its neighbours half of the way
EM_ITERATIONS = 12
SPREAD = 0.25  # of the random means, in standard deviations of the pdf
VARIANCE_FRAMES = 10.0  # that draw each variance toward the mixture's average
_MEAN_FRAMES = 0.1  # that hold a Gaussian where it was, if it gets no frames


class SharedFrames(NamedTuple):
    """The frames of a pdf and of its neighbours.

    neighbour: (frames,), which is 0 for the pdf's own.  weights: (frames,).
    frames: (frames, dim), or (frames, 2 dim) with each frame before fMLLR after it.
    """

    neighbour: Ints
    weights: Floats
    frames: Floats


def duration_weights(pdfs: Ints, power: float) -> Floats:
    """(frames,) weights: the length of each frame's stay in its pdf, to the minus `power`."""
    starts = np.flatnonzero(np.diff(pdfs, prepend=-1))
    lengths = np.diff(starts, append=len(pdfs))
    return np.repeat(lengths.astype(np.float32) ** -power, lengths)


def shifted_in(gathered: SharedFrames, means: Floats, own_count: float) -> SharedFrames:
    """Move and weight the neighbours' frames. means: (neighbours, as wide as the frames)."""
    trust = own_count / (own_count + SHIFT_FRAMES)
    shifts = (trust * (means[0] - means)).astype(np.float32)
    factors = np.where(gathered.neighbour == 0, 1, BORROWED_WEIGHT).astype(np.float32)
    frames = gathered.frames + shifts[gathered.neighbour]
    return SharedFrames(gathered.neighbour, factors * gathered.weights, frames)


def train_mixture(
    gathered: SharedFrames, dim: int, size: int, random: np.random.Generator
) -> list[Mixture]:
    """The mixture, and if the frames have two parts, its counterpart for the second.

    Sums are in float32, so the frames' order must not depend on the number of jobs.
    """
    parts = np.hsplit(gathered.frames, gathered.frames.shape[1] // dim)
    centres = [gathered.weights @ part / gathered.weights.sum() for part in parts]
    scored, *others = (powers(part - centre) for part, centre in zip(parts, centres, strict=True))
    _, variance = means_and_variances(gathered.weights @ scored)
    means = SPREAD * np.sqrt(variance) * random.standard_normal((size, dim))
    mixture = Mixture(np.full(size, 1 / size), means, np.tile(variance, (size, 1)))
    for _ in range(EM_ITERATIONS if size > 1 else 1):
        shares = gaussian_shares(mixture.coefficients(), scored, gathered.weights)
        old_means = mixture.means
        mixture = _update(shares @ scored, old_means)
    mixtures = [mixture, *(_update(shares @ other, old_means) for other in others)]
    return [m._replace(means=m.means + centre) for m, centre in zip(mixtures, centres, strict=True)]


def _update(moments: Floats, old_means: Floats) -> Mixture:
    counts, sums, squares = Moments.of(moments.astype(np.float64))
    means = (sums + _MEAN_FRAMES * old_means) / (counts + _MEAN_FRAMES)
    scatter = squares - means * (2 * sums - counts * means)
    total = counts.sum()
    average = scatter.sum(axis=0) / total
    variances = (scatter + VARIANCE_FRAMES * average) / (counts + VARIANCE_FRAMES)
    weights = (counts[:, 0] + 1) / (total + len(counts))
    return Mixture(weights, means, np.maximum(variances, MIN_VARIANCE))
