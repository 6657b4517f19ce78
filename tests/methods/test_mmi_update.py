"""The trellis and the update of `train-mmi`, against sums over all paths."""

from itertools import pairwise, product

import numpy as np
import pytest
from factories import random_gmm
from scipy.optimize import approx_fprime
from scipy.sparse import csr_array

import kaldi_ext as kx
from kaldi_ext.methods.mmi import trellis as search
from kaldi_ext.methods.mmi.trellis import LEAK, Bigram, Trellis, occupancies
from kaldi_ext.methods.mmi.update import Mmi, update_gmm

CHANGES = np.array([[0, 3, 1, 0], [0, 0, 2, 0], [1, 1, 0, 2], [1, 0, 0, 0]], float)
BIGRAM = Bigram.estimate(csr_array(CHANGES))


def trellis_of(frames):
    return Trellis(np.cumsum([0, *map(len, frames)]), np.concatenate(frames).astype(np.uint32))


def test_occupancies_are_sums_over_all_paths():
    trellis = trellis_of([[0, 1], [3], [2, 0, 1], [1, 3], [3, 2, 0]])
    scores = np.random.default_rng(0).normal(size=11)
    steps = CHANGES / CHANGES.sum(axis=1, keepdims=True) + np.eye(4) + LEAK
    expected = np.zeros(11)
    for path in product(*(range(*ends) for ends in pairwise(trellis.offsets))):
        pdfs = trellis.pdfs[list(path)]
        expected[list(path)] += np.exp(scores[list(path)].sum()) * steps[pdfs[:-1], pdfs[1:]].prod()
    total = expected[:2].sum()
    posteriors, log_weight = occupancies(trellis, scores, BIGRAM)
    np.testing.assert_allclose(posteriors, expected / total, 1e-5)
    assert log_weight == pytest.approx(np.log(total), abs=1e-5)


def test_the_frame_weights_are_the_gradient_of_the_objective():
    random = np.random.default_rng(0)
    aligned = np.repeat([0, 1, 2, 3], 8)
    trellis = trellis_of([range(4)] * 32)
    options = kx.MmiOptions(likelihood_weight=0)
    mmi = Mmi(random_gmm(random, [1] * 4), BIGRAM, np.array([0, 0, 1, 2]), options)
    scores = random.normal(size=128)
    numeric = approx_fprime(scores, lambda s: mmi.frame_weights(trellis, s, aligned)[1], 1e-3)
    weights = mmi.frame_weights(trellis, scores, aligned).weights
    np.testing.assert_allclose(weights, numeric, atol=1e-3)
    assert np.abs(weights).max() > 0.1


def test_the_search_keeps_the_aligned_pdf_and_at_most_the_best_few():
    size = 2 * search.MAX_ACTIVE
    bigram = Bigram.estimate(csr_array(1 - np.eye(size)))
    scores = np.linspace(0, 30, size, dtype=np.float32)[:, None]
    aligned = np.zeros(3, np.int32)
    found, kept = search.beam_search(np.ones((3, 1), np.float32), scores, aligned, bigram, 1e-9)
    first, *others = found.pdfs[found.offsets[2] :]
    assert first == 0
    assert search.MAX_ACTIVE / 2 < len(others) <= search.MAX_ACTIVE
    assert sorted(others) == list(range(size - len(others), size))
    np.testing.assert_array_equal(kept, scores[found.pdfs, 0])


def test_the_means_move_as_in_extended_baum_welch():
    random = np.random.default_rng(0)
    gmm = random_gmm(random)
    moments = np.array([count * random_gmm(random).unit_moments() for count in (30, 20)])
    smoothing = 2 * 20 + 25  # twice the denominator's count, and tau
    sums = moments[0, :, 1:4] - moments[1, :, 1:4] + smoothing * gmm.means
    np.testing.assert_allclose(update_gmm(gmm, moments, 25).means, sums / (10 + smoothing), 1e-4)
    unmoved = update_gmm(gmm, moments[[0, 0]], 25)
    np.testing.assert_allclose(unmoved.coefficients, gmm.coefficients, 1e-5)
