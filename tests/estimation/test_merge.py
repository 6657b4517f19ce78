"""Merging Gaussians, against plain formulas."""

from itertools import combinations

import numpy as np
import pytest
from factories import random_gmm

from kaldi_ext.estimation import merge


def pdf_moments(gmm):
    return np.add.reduceat(gmm.weights[:, None] * gmm.unit_moments(), gmm.offsets[:-1])


@pytest.mark.parametrize("most", [1, 4, 7, 12, 99])
def test_merging_meets_the_cap_and_keeps_each_pdfs_moments(most):
    gmm = random_gmm(np.random.default_rng(0), (5, 1, 4, 2))
    merged = merge.merge_gaussians(gmm, merge.choose_merges(gmm, np.array([9, 0, 3, 0]), most))
    assert len(merged.weights) == np.clip(most, 4, 12)
    np.testing.assert_allclose(pdf_moments(merged), pdf_moments(gmm), 1e-5, 1e-5)


def test_merging_takes_the_cheapest_pair_and_spares_the_frequent_pdf():
    gmm = random_gmm(np.random.default_rng(1), (6,))

    def fit(row):
        return -row[0] * np.log(row[4:] / row[0] - (row[1:4] / row[0]) ** 2).sum()

    def loss(pair):
        return sum(fit(rows[i]) for i in pair) - fit(rows[list(pair)].sum(axis=0))

    rows = gmm.weights[:, None] * gmm.unit_moments()
    first, second = min(combinations(range(6), 2), key=loss)
    numbers = merge.choose_merges(gmm.select(np.array([0, 0])), np.array([1000, 10]), 11)
    assert numbers[:6].tolist() == list(range(6))
    assert numbers[6 + first] == numbers[6 + second]
