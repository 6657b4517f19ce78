"""fMLLR: the affine transform of a speaker's features that makes them likeliest under a GMM.

It is the constrained MLLR of Gales (1998), with the defaults of `gmm-est-fmllr`.
"""

from dataclasses import dataclass

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.types.gmm import Gmm, check_pairs, padded_powers, score_mixture
from kaldi_ext.types.posterior import Posterior

MIN_COUNT = 500.0  # the weighted frames below which Kaldi estimates no transform
_ITERATIONS = 40


@dataclass(frozen=True, eq=False)
class FmllrStats:
    """The statistics of fMLLR, which add up over a speaker's utterances.

    count: Kaldi's beta.  linear: (dim, dim + 1), its K.  quadratic: (dim, dim + 1, dim + 1), its G.
    """

    count: float
    linear: Floats
    quadratic: Floats

    @classmethod
    def zeros(cls, dim: int) -> "FmllrStats":
        return cls(0.0, np.zeros((dim, dim + 1)), np.zeros((dim, dim + 1, dim + 1)))

    def __add__(self, other: "FmllrStats") -> "FmllrStats":
        return FmllrStats(
            self.count + other.count, self.linear + other.linear, self.quadratic + other.quadratic
        )


def accumulate_fmllr(
    gmm: Gmm,
    frames: Floats,
    occupancy: Posterior,
    alignment_gmm: Gmm | None = None,
    alignment_frames: Floats | None = None,
) -> FmllrStats:
    """The fMLLR statistics of (frames, dim) frames, which `occupancy` weights over pdfs.

    The Gaussians' posteriors come from `alignment_gmm` on `alignment_frames`, as in
    `gmm-post-to-gpost`. These default to `gmm` and `frames`.
    """
    alignment_gmm = alignment_gmm or gmm
    alignment_frames = frames if alignment_frames is None else alignment_frames
    if not np.array_equal(alignment_gmm.offsets, gmm.offsets):
        raise KaldiExtError("final.alimdl does not match final.mdl Gaussian for Gaussian")
    if not len(occupancy) == len(alignment_frames) == len(frames):
        raise KaldiExtError(f"{len(frames)} frames have {len(occupancy)} frames of labels")
    gmm.check_frames(frames)
    alignment_gmm.check_frames(alignment_frames)
    times = occupancy.times
    check_pairs(times, len(frames), occupancy.labels, gmm.num_pdfs)
    scaled_means, precisions = _frame_targets(
        alignment_gmm.padded,
        gmm.offsets,
        padded_powers(alignment_frames),
        times,
        occupancy.labels,
        occupancy.weights,
        gmm.means_invvars,
        gmm.inv_vars,
    )
    extended = np.column_stack([frames, np.ones(len(frames))])
    quadratic = np.stack([(extended.T * weights) @ extended for weights in precisions.T])
    return FmllrStats(float(occupancy.weights.sum()), scaled_means.T @ extended, quadratic)


def estimate_fmllr(stats: FmllrStats, min_count: float = MIN_COUNT) -> Floats:
    """The (dim, dim + 1) fMLLR transform, whose last column is the offset.

    It is the identity if the frames are too few, or too much alike to determine it.
    """
    dim = len(stats.linear)
    transform = np.eye(dim, dim + 1)
    if stats.count <= min_count or np.linalg.matrix_rank(stats.quadratic[0]) <= dim:
        return transform.astype(np.float32)
    inverses = np.linalg.inv(stats.quadratic)
    units = np.eye(dim)
    for _ in range(_ITERATIONS):
        for row in range(dim):
            cofactors = np.append(np.linalg.solve(transform[:, :dim], units[row]), 0)
            transform[row] = _best_row(cofactors, inverses[row], stats.linear[row], stats.count)
    return transform.astype(np.float32)


def compose_fmllr(second: Floats, first: Floats) -> Floats:
    """The (dim, dim + 1) transform that applies `first` and then `second`."""
    composed = second[:, :-1] @ first
    composed[:, -1] += second[:, -1]
    return composed


def _best_row(cofactors: Floats, inverse: Floats, linear: Floats, count: float) -> Floats:
    """The likeliest row of the transform given the others, (step cofactors + K) / G."""
    direction = inverse @ cofactors
    a = direction @ cofactors
    b = direction @ linear
    # Of the two roots of a step^2 + b step = count, the one with the sign of b is the likelier.
    step = 2 * count / (b + np.copysign(np.sqrt(b * b + 4 * a * count), b))
    return step * direction + inverse @ linear


@compiled
def _frame_targets(
    coefficients: Floats,
    offsets: Ints,
    frame_powers: Floats,
    times: Ints,
    pdfs: Ints,
    weights: Floats,
    means_invvars: Floats,
    inv_vars: Floats,
) -> tuple[Floats, Floats]:
    """Each frame's sums of `means_invvars` and `inv_vars`, weighted by Gaussian posteriors."""
    scaled_means = np.zeros((len(frame_powers), inv_vars.shape[1]))
    precisions = np.zeros_like(scaled_means)
    terms = np.empty(len(coefficients), np.float32)
    for i in range(len(times)):
        t = times[i]
        first, end = offsets[pdfs[i]], offsets[pdfs[i] + 1]
        mass = score_mixture(coefficients, first, end, frame_powers[t], terms)[1]
        for m in range(first, end):
            share = weights[i] * terms[m - first] / mass
            for d in range(inv_vars.shape[1]):
                scaled_means[t, d] += share * means_invvars[m, d]
                precisions[t, d] += share * inv_vars[m, d]
    return scaled_means, precisions
