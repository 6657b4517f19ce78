"""Text that has slipped against its recordings is told from text that merely fits loosely."""

import numpy as np
import pytest

from kaldi_ext.steps.train_nnet.slips import find_slip


def lengths(seed, noise):
    """The seconds and the letters of 200 utterances."""
    random = np.random.default_rng(seed)
    letters = random.integers(20, 90, 200)
    return letters / 15 + random.normal(0, noise, 200), letters


@pytest.mark.parametrize(("first", "rows"), [(0, 7), (0, -1), (150, 1)])
def test_a_slip_is_found_with_its_size_and_place(first, rows):
    seconds, letters = lengths(0, 0.4)
    letters[first:] = np.roll(letters[first:], rows)
    slip = find_slip(seconds, letters)
    assert slip.rows == rows
    assert slip.middle >= first


def test_true_text_has_none_however_little_its_length_tells():
    for seed, noise in enumerate([0.1, 2, 100]):
        seconds, letters = lengths(seed, noise)
        assert find_slip(seconds, letters) is None
    assert find_slip(np.sort(seconds), np.sort(letters)) is None
    assert find_slip(np.ones(200), letters) is None
    assert find_slip(seconds, np.tile(letters[:10], 20)) is None
