"""Phone boundaries refined by a softly tied GMM, which is trained on the speech that it aligns.

Each segment, a phone as it was said once, has a Gaussian. It is tied softly to the Gaussian of its
phone, and that one to the Gaussian of all frames, so any amount of speech gives a usable model.
A prior holds each boundary near its coarse time. docs/methods/soft-tying.md has the details.
"""

import numpy as np

from kaldi_ext.arrays import Bools, Floats, Ints, compiled, sum_rows
from kaldi_ext.estimation.gmm import MIN_VARIANCE, means_and_variances
from kaldi_ext.methods.soft_tying.gmm import soft_tie_gmm
from kaldi_ext.options.kaldi import GmmRateOptions
from kaldi_ext.types.gmm import Gmm, powers

FRAME_SECONDS = 0.01
PAUSE = -1  # in place of a phone
_ITERATIONS = 10
_ACOUSTIC_SCALE = 0.1
_SHIFTS = np.arange(-12, 13)  # the frames by which a boundary can move
_SHIFT_DEVIATION = 3.0  # of the prior, in frames
_MIN_PHONE_FRAMES = 3
_LAG_PRIOR_COUNT = 2  # unmoved boundaries that are counted into the mean shift
# The frames that a prototype counts for in a mean, and how many times more in a variance.
_PHONE_TYING = 5.0, GmmRateOptions(variance_rate=10.0)
_SEGMENT_TYING = 25.0, GmmRateOptions(variance_rate=40.0)


def refine_starts(frames: Floats, starts: Ints, phones: Ints, is_fixed: Bools) -> Ints:
    """The refined first frame of each segment of the (frames, dim) features.

    starts, phones, is_fixed: (segments,). The first start is 0, and is fixed.
    """
    frames = (frames - frames.mean(axis=0)) / np.sqrt(frames.var(axis=0) + MIN_VARIANCE)
    frame_powers = powers(frames)
    classes = np.unique(phones, return_inverse=True)[1]
    shortest = np.where(phones == PAUSE, 1, _MIN_PHONE_FRAMES)
    # A boundary can gain this many frames on the next one, before their segment is too short.
    slack = np.maximum(np.diff(starts, append=len(frames)) - shortest, 0)
    candidates = starts[:, None] + _SHIFTS
    is_allowed = np.where(is_fixed[:, None], _SHIFTS == 0, True)
    is_allowed[-1] &= slack[-1] >= _SHIFTS

    shifts = np.zeros_like(starts)
    for _ in range(_ITERATIONS):
        gmm = _segment_gmm(frame_powers, starts + shifts, classes)
        # LF-MMI does not fix when a network gives its outputs, so all may be early or late.
        lag = shifts.sum() / (np.count_nonzero(~is_fixed) + _LAG_PRIOR_COUNT)
        scores = _ACOUSTIC_SCALE * _boundary_scores(gmm, frame_powers, candidates)
        scores -= 0.5 * ((_SHIFTS - lag) / _SHIFT_DEVIATION) ** 2
        shifts = _median_shifts(np.where(is_allowed, scores, -np.inf), slack)
    return starts + shifts


def _segment_gmm(frame_powers: Floats, starts: Ints, classes: Ints) -> Gmm:
    """A Gaussian for each segment. classes: (segments,), their phones as numbered from 0."""
    segments = np.searchsorted(starts, np.arange(len(frame_powers)), "right") - 1
    segment_moments = sum_rows(frame_powers, segments, len(starts))
    phone_moments = sum_rows(segment_moments, classes, classes.max() + 1)
    variances = means_and_variances(phone_moments)[1]
    within_phones = np.average(variances, axis=0, weights=phone_moments[:, 0])[None]
    root = Gmm.from_moments(np.arange(2), np.ones(1), np.zeros_like(within_phones), within_phones)
    phones = soft_tie_gmm(phone_moments, root, np.zeros(len(phone_moments), int), *_PHONE_TYING)
    return soft_tie_gmm(segment_moments, phones.gmm, classes, *_SEGMENT_TYING).gmm


def _boundary_scores(gmm: Gmm, frame_powers: Floats, candidates: Ints) -> Floats:
    """The log-likelihood of each of the (segments, shifts) starts, less that of the earliest."""
    left_less_right = np.roll(gmm.coefficients, 1, axis=0) - gmm.coefficients
    passed = frame_powers.take(candidates[:, :-1], axis=0, mode="clip")
    gains = np.einsum("sfd,sd->sf", passed, left_less_right, dtype=np.float64)
    return np.pad(gains.cumsum(axis=1), ((0, 0), (1, 0)))


def _median_shifts(scores: Floats, slack: Ints) -> Ints:
    """Each boundary's posterior median, by forward-backward over (segments, shifts) log scores."""
    before = _sum_earlier(scores, slack[:-1])
    after = _sum_earlier(scores[::-1, ::-1].copy(), slack[-2::-1].copy())[::-1, ::-1]
    totals = before + scores + after
    masses = np.exp(totals - totals.max(axis=1, keepdims=True)).cumsum(axis=1)
    return _SHIFTS[np.argmax(masses >= masses[:, -1:] / 2, axis=1)]


@compiled
def _sum_earlier(scores: Floats, slack: Ints) -> Floats:
    """(segments, shifts): the log-sum over all shifts of earlier boundaries that keep the order."""
    width = scores.shape[1]
    sums = np.zeros(scores.shape)
    up_to = np.empty(width)
    for row in range(len(slack)):
        total = -np.inf
        for shift in range(width):
            total = np.logaddexp(total, sums[row, shift] + scores[row, shift])
            up_to[shift] = total
        for shift in range(width):
            sums[row + 1, shift] = up_to[min(shift + slack[row], width - 1)] - total
    return sums
