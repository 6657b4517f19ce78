"""Training weights over a codebook, against enumeration and a general optimiser."""

from itertools import product

import factories as make
import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp

from kaldi_ext.estimation.weights import add_counts, floored_weights
from kaldi_ext.hmm.forward_backward import ForwardBackward
from kaldi_ext.lattice.phones import phone_windows
from kaldi_ext.training.gmm.counts import OccupancyFinder
from kaldi_ext.types.codebooks import ScaledPosteriors


def walks(hmm, length, state=0):
    """All paths through an HMM that take so many frames."""
    if state == len(hmm) - 1 or not length:
        return [[]] if state == len(hmm) - 1 and not length else []
    return [
        [(state, a), *rest]
        for a, (to, _) in enumerate(hmm[state].arcs)
        for rest in walks(hmm, length - 1, to)
    ]


@pytest.mark.parametrize("hmm", [make.BAKIS, make.LOOPING, make.CHAIN])
def test_forward_backward_matches_enumeration(hmm):
    random, phones, frames = np.random.default_rng(0), [1, 3, 2], 8
    system = make.random_system(random, hmm)
    scores = random.normal(0, 3, (frames, system.tree.num_pdfs))
    paths = [
        make.transition_ids(system, phones, choice)
        for lengths in product(range(1, frames), repeat=3)
        if sum(lengths) == frames
        for choice in product(*(walks(hmm, length) for length in lengths))
    ]
    pdfs = system.transitions.ids.pdf[np.array(paths)]
    logs = (scores[range(frames), pdfs] + system.transitions.log_probs[np.array(paths)]).sum(axis=1)
    expected = np.zeros_like(scores)
    np.add.at(expected, (range(frames), pdfs), np.exp(logs - logsumexp(logs))[:, None])
    windows = phone_windows(paths[-1], system.transitions, 3, 1)
    occupancy, total = ForwardBackward(system)(*windows, lambda times, pdfs: scores[times, pdfs])
    found = np.zeros_like(scores)
    np.add.at(found, (occupancy.times, occupancy.labels), occupancy.weights)
    assert total == pytest.approx(logsumexp(logs))
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("baum_welch", [True, False])
def test_the_likelihood_never_falls(baum_welch):
    random = np.random.default_rng(0)
    system, phones = make.random_system(random), random.integers(1, 4, 60)
    alignment = make.transition_ids(
        system, phones, [make.random_walk(random, make.BAKIS) for _ in phones]
    )
    codebook = ScaledPosteriors(np.full(5, 0.2))
    active = codebook.activate(random.dirichlet(np.full(5, 0.3), len(alignment)))
    weights, history = np.full((system.tree.num_pdfs, 5), 0.2, np.float32), []
    for _ in range(10):
        occupancy, total = OccupancyFinder(system.transitions, system, baum_welch)(
            alignment, weights, active
        )
        along = add_counts(weights, active, occupancy, counts := np.zeros(weights.shape))
        history.append(total if baum_welch else along)
        assert counts.sum() == pytest.approx(len(alignment), 1e-4)
        weights = floored_weights(counts, codebook.streams, 0.05)
    assert (np.diff(history) > 0).all()


def test_floored_weights_are_the_constrained_optimum():
    counts, streams = np.array([[50.0, 9, 5.2, 1, 0]]), np.array([0, 5])
    best = minimize(
        lambda w: -counts[0] @ np.log(w),
        np.full(5, 0.2),
        bounds=[(0.08, 1)] * 5,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
    )
    np.testing.assert_allclose(floored_weights(counts, streams, 0.4)[0], best.x, atol=1e-4)
    np.testing.assert_allclose(
        floored_weights(counts, streams, 0, max_weights=2), [[50 / 59, 9 / 59, 0, 0, 0]], 1e-6
    )
