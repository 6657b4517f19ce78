"""Codebooks from a sample of frames, or from a Kaldi model."""

import numpy as np
from scipy.cluster.vq import vq

from kaldi_ext.arrays import Floats, Ints, add_outer, offsets_of, sum_rows
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.estimation.gmm import means_and_variances
from kaldi_ext.types.codebooks import Gaussians, Quantiser
from kaldi_ext.types.gmm import Gmm, powers

KMEANS_ITERATIONS = 12
EM_ITERATIONS = 4
PRIOR_FRAMES = 5.0  # of the average variance, so that a small cluster is no spike


def _kmeans(
    points: Floats, masses: Floats, size: int, random: np.random.Generator
) -> tuple[Floats, Ints]:
    """The centroids, (size, dim), and the cluster of each point, (points,).

    points: (points, dim).  masses: (points,), their weights.
    An empty cluster takes over the point that is farthest from its centroid.
    """
    projections = points @ random.standard_normal(points.shape[1])
    distinct = len(np.unique(projections))
    if size > distinct:
        raise KaldiExtError(
            f"a codebook of {size} is larger than the data, which has {distinct} distinct points"
        )
    points = np.ascontiguousarray(points, np.float32)
    centroids = points[random.choice(len(points), size, replace=False, p=masses / masses.sum())]
    weighted = np.column_stack([masses, points * masses[:, None]])
    for _ in range(KMEANS_ITERATIONS):
        parts = [
            vq(block, centroids, check_finite=False)
            for block in np.array_split(points, len(points) // 1024 + 1)
        ]
        labels, distances = map(np.concatenate, zip(*parts, strict=True))
        empty = np.setdiff1d(np.arange(size), labels)
        labels[np.argsort(-distances * masses, kind="stable")[: len(empty)]] = empty
        sums = sum_rows(weighted, labels, size)
        alive = sums[:, 0] > 0
        centroids[alive] = sums[alive, 1:] / sums[alive, :1]
    return centroids, labels


def default_streams(dim: int, blocks: int, count: int) -> list[Ints]:
    """The dimensions of each stream.

    With deltas in `count - 1` blocks, each block is a stream, and their first dimensions, the
    energies, are one more, as in the paper. Other features are dealt out in turn.
    """
    if blocks == count - 1 > 0 and dim >= 2 * blocks:
        table = np.arange(dim).reshape(blocks, -1)
        return [*table[:, 1:], table[:, 0]]
    if count > dim:
        raise KaldiExtError(f"{count} streams need more than the features' {dim} dimensions")
    return [np.arange(first, dim, count) for first in range(count)]


def train_quantiser(
    sample: Floats, streams: list[Ints], size: int, random: np.random.Generator
) -> Quantiser:
    """Train k-means in each stream, on dimensions of unit variance. sample: (frames, dim)."""
    scales = np.zeros((len(streams), sample.shape[1]), np.float32)
    centroids = np.zeros((len(streams), size, sample.shape[1]), np.float32)
    for scale, table, dims in zip(scales, centroids, streams, strict=True):
        scale[dims] = 1 / np.maximum(sample[:, dims].std(axis=0), 1e-3)
        scaled = sample[:, dims] * scale[dims]
        table[:, dims], _ = _kmeans(scaled, np.ones(len(sample)), size, random)
    return Quantiser(
        offsets_of([size] * len(streams)), scales, centroids.reshape(-1, sample.shape[1])
    )


def gaussians_from(moments: Floats, top_n: int) -> Gaussians:
    """A codebook from (Gaussians, 1 + 2 dim) moments, with variances smoothed toward their mean."""
    means, variances = means_and_variances(moments)
    counts = moments[:, :1]
    average = (counts * variances).sum(axis=0) / counts.sum()
    smoothed = (counts * variances + PRIOR_FRAMES * average) / (counts + PRIOR_FRAMES)
    return Gaussians(means, smoothed, top_n)


def kmeans_gaussians(
    sample: Floats, size: int, top_n: int, random: np.random.Generator
) -> Gaussians:
    """A Gaussian for each k-means cluster of the (frames, dim) sample."""
    scaled = sample / np.maximum(sample.std(axis=0), 1e-3)
    labels = _kmeans(scaled, np.ones(len(sample)), size, random)[1]
    return gaussians_from(sum_rows(powers(sample), labels, size), top_n)


def em_gaussians(sample: Floats, start: Gaussians) -> Gaussians:
    """Improve the codebook as one mixture of the sample."""
    codebook = start
    counts = np.ones(len(start.means))
    frame_powers = powers(sample)
    for _ in range(EM_ITERATIONS):
        column, value, _ = codebook.activate(sample)
        shares = value[:, 0] * counts[column[:, 0]]
        moments = 1e-3 * codebook.gmm.unit_moments()
        add_outer(column[:, 0], shares / shares.sum(axis=1, keepdims=True), frame_powers, moments)
        codebook = gaussians_from(moments, start.top_n)
        counts = moments[:, 0]
    return codebook


def pooled_gaussians(
    gmm: Gmm, priors: Floats, size: int, top_n: int, random: np.random.Generator
) -> Gaussians:
    """Merge a model's Gaussians by k-means on their means. priors: (pdfs,)."""
    counts = np.repeat(priors, gmm.sizes) * np.maximum(gmm.weights.astype(float), 1e-6)
    counts *= 100 * PRIOR_FRAMES * len(counts) / counts.sum()  # they are well trained already
    scaled = gmm.means / np.sqrt(counts @ gmm.variances / counts.sum())
    labels = _kmeans(scaled, counts, size, random)[1]
    return gaussians_from(sum_rows(gmm.unit_moments() * counts[:, None], labels, size), top_n)
