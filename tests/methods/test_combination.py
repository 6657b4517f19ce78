"""Self-adaptation and interpolation, against plain formulas."""

import numpy as np
import pytest
from factories import random_gmm
from scipy.optimize import approx_fprime

import kaldi_ext as kx
from kaldi_ext.methods.combination import interpolation
from kaldi_ext.methods.combination.self_adaptation import (
    PdfGroups,
    UnsupervisedUtterance,
    cross_adapted,
)


def speaker(gmm, random, shift):
    """Ten utterances of pdfs 0 to 2, whose lattices also have pdf 4."""
    paths = random.integers(3, size=(10, 900))
    frames = (
        gmm.means[paths] + shift + random.normal(size=(10, 900, 3)) * gmm.variances[paths] ** 0.5
    )
    labels = map(kx.Posterior.from_alignment, paths)
    return [
        UnsupervisedUtterance(*pair, np.array([0, 1, 2, 4]))
        for pair in zip(frames, labels, strict=True)
    ]


def test_self_adaptation_recovers_a_shift_also_for_an_unheard_state_of_a_heard_phone():
    random = np.random.default_rng(0)
    gmm, ties = (
        random_gmm(random, [1] * 5),
        PdfGroups(*np.array([[0, 0, 1, 2, 0], *[range(5)] * 2])),
    )
    gmm = kx.Gmm.from_moments(gmm.offsets, gmm.weights, gmm.means[[0, 1, 2, 3, 0]], gmm.variances)
    folds = list(cross_adapted(gmm, ties, speaker(gmm, random, 2.0), "abcdefghij"))
    assert sorted(index for fold, _ in folds for index in fold) == list(range(10))
    for _, adapted in folds:
        assert adapted.pdfs.tolist() == [0, 1, 2, 4]
        np.testing.assert_allclose(adapted.gmm.means, gmm.means[adapted.pdfs] + 2, atol=0.15)
        np.testing.assert_allclose(adapted.gmm.variances, gmm.variances[adapted.pdfs], 0.15)


def test_no_utterance_or_copy_of_it_adapts_the_model_that_scores_it():
    random = np.random.default_rng(0)
    gmm, ties = random_gmm(random, [1] * 5), PdfGroups(*[np.arange(5)] * 3)
    speech = speaker(gmm, random, 0.0)
    changed = [speech[0]._replace(frames=speech[0].frames + 5), *speech[1:]]
    runs = (cross_adapted(gmm, ties, utterances, "aabcdefghi") for utterances in (speech, changed))
    for (fold, before), (_, after) in zip(*runs, strict=True):
        assert (
            np.allclose(before.gmm.means, after.gmm.means, atol=1e-5) == (0 in fold) == (1 in fold)
        )


@pytest.fixture
def paths():
    """Models 0 and 1 see the errors through noise of their own, and model 2 is only noise."""
    random = np.random.default_rng(0)
    errors = random.integers(5, size=6000).astype(float)
    acoustic = 12 * (errors[:, None] * [1, 1, 0] + random.normal(0, [1, 1, 4], (6000, 3)))
    graph, words = errors + random.normal(0, 2, 6000), random.integers(9, size=6000)
    return interpolation.Hypotheses(np.full(1000, 6), acoustic, graph, words, errors)


def test_the_gradient_of_the_expected_errors(paths):
    point = np.array([0.2, 0.9, 0.4, 1.1, 0.3])
    numeric = approx_fprime(point, lambda p: interpolation.expected_errors(p, paths, 12)[0], 1e-7)
    np.testing.assert_allclose(interpolation.expected_errors(point, paths, 12)[1], numeric, 1e-4)


def test_equal_models_get_equal_weights_and_a_useless_one_none(paths):
    weights, _ = interpolation.choose_weights(paths, 12)
    np.testing.assert_allclose(weights, [0.5, 0.5, 0], atol=0.1)
    assert weights[2] == 0


def test_no_utterance_chooses_the_weights_that_judge_it(paths):
    """Model 0 is right in one fold and model 1 in the other, and each misleads elsewhere."""
    folds = np.arange(1000) % 2
    sign = np.where(np.repeat(folds, 6)[:, None] == [0, 1], 1, -1)
    paths = paths._replace(acoustic=100 * sign * paths.errors[:, None], graph=0 * paths.graph)
    chosen = interpolation.held_out_paths(paths, folds, 12, [(12, 0)])
    assert (chosen // 6 == np.arange(1000)).all()
    assert (paths.errors[chosen] == paths.errors.reshape(1000, 6).max(axis=1)).all()
