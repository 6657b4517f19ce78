"""The refinement of phone boundaries, on features whose true boundaries are known."""

from itertools import product

import numpy as np
import pytest

from kaldi_ext.methods.soft_tying import boundaries
from kaldi_ext.methods.soft_tying.boundaries import PAUSE, refine_starts


def segments(count, seed=0):
    """Noisy frames of eight phones, of which no two in a row are the same, and their starts."""
    random = np.random.default_rng(seed)
    phones = np.cumsum(random.integers(1, 8, count)) % 8
    lengths = random.integers(7, 16, count)
    frames = np.repeat(random.normal(0, 2, (8, 13))[phones], lengths, axis=0)
    return frames + random.normal(size=frames.shape), np.cumsum(lengths) - lengths, phones


@pytest.mark.parametrize(("count", "lag"), [(4, 0), (400, 0), (400, 5), (400, -5)])
def test_coarse_boundaries_move_to_the_true_ones(count, lag):
    frames, true, phones = segments(count)
    is_fixed = true == 0
    coarse = np.where(is_fixed, 0, 3 * np.round((true + lag) / 3).astype(int))
    assert np.mean(coarse == true) <= 0.5
    assert np.mean(refine_starts(frames, coarse, phones, is_fixed) == true) > 0.95


def test_boundaries_stay_where_the_frames_tell_nothing():
    starts = np.array([0, 0, 30, 45, 60, 90])
    phones = np.array([PAUSE, 1, 2, 1, 3, PAUSE])
    refined = refine_starts(np.ones((90, 13)), starts, phones, np.arange(6) == 0)
    assert refined[2:5].tolist() == [30, 45, 60]
    assert refined[1] in (0, 1, 2)  # the prior is cut off on one side
    assert refined[5] in (88, 89, 90)


def test_no_phone_vanishes_and_no_fixed_boundary_moves():
    frames, _, _ = segments(100)
    random = np.random.default_rng(1)
    lengths = random.integers(1, 9, 200)
    starts = np.cumsum(lengths) - lengths
    is_fixed = np.arange(200) % 17 == 0
    refined = refine_starts(frames[: lengths.sum()], starts, random.integers(1, 9, 200), is_fixed)
    assert np.mean(refined != starts) > 0.3
    assert (refined[is_fixed] == starts[is_fixed]).all()
    assert (np.diff(refined, append=lengths.sum()) >= np.minimum(lengths, 3)).all()


def test_the_medians_are_those_of_all_paths_counted_one_by_one():
    scores = np.random.default_rng(0).normal(0, 2, (3, 25))
    slack = np.array([2, 0, 0])
    masses = np.zeros((3, 25))
    for path in product(range(25), repeat=3):
        if (np.diff(path) >= -slack[:2]).all():
            masses[range(3), path] += np.exp(scores[range(3), path].sum())
    medians = [np.searchsorted(row.cumsum(), row.sum() / 2) - 12 for row in masses]
    assert boundaries._median_shifts(scores, slack).tolist() == medians
