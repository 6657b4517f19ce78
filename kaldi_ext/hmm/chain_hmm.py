"""Forward-backward on the numerator and denominator graphs of LF-MMI."""

from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Bools, Floats, Ints, compiled, inlined


class Hmm(NamedTuple):
    """An LF-MMI graph. Nodes emit, and then lead to a junction. Arcs go from junctions to nodes.

    Paths begin at junction 0. Junctions keep the arcs few where many nodes have the same future.
    forward_pdfs, loop_pdfs, junctions, is_final: (nodes,).  sources, targets, weights: (arcs,).
    backoffs, backoff_weights: (junctions,), or empty. A junction also leads to that later one, as
    a history of an n-gram model backs off. An arc may be negative, to take a part of that back.
    The indices are uint32, which spares the kernels a test for negative ones.
    """

    forward_pdfs: Ints
    loop_pdfs: Ints
    junctions: Ints
    is_final: Bools
    sources: Ints
    targets: Ints
    weights: Floats
    backoffs: Ints = np.zeros(0, np.uint32)
    backoff_weights: Floats = np.zeros(0)


@inlined
def _num_junctions(hmm: Hmm) -> int:
    last = hmm.junctions.max()
    return int(max(last, hmm.backoffs.max()) if len(hmm.backoffs) else last) + 1


@compiled
def forward(hmm: Hmm, likelihoods: Floats) -> tuple[float, Floats, Floats]:
    """The log-probability of (frames, pdfs) likelihoods, or minus infinity if no path fits.

    Then (frames, nodes) forward probabilities, and the sum of each row. Each row is computed
    from the one before it, divided by its sum.
    """
    num_nodes = len(hmm.junctions)
    alphas = np.zeros((len(likelihoods), num_nodes))
    sums = np.ones(len(likelihoods))
    arrived = np.zeros(_num_junctions(hmm))
    arrived[0] = 1.0
    previous = np.zeros(num_nodes)
    scale = 1.0
    log_probability = 0.0
    for t in range(len(likelihoods)):
        alpha = alphas[t]
        emitted = likelihoods[t]
        for junction in range(len(hmm.backoffs)):
            arrived[hmm.backoffs[junction]] += arrived[junction] * hmm.backoff_weights[junction]
        for arc in range(len(hmm.weights)):
            alpha[hmm.targets[arc]] += arrived[hmm.sources[arc]] * hmm.weights[arc]
        arrived[:] = 0.0
        for node in range(num_nodes):
            entering = max(alpha[node], 0.0) * emitted[hmm.forward_pdfs[node]]
            staying = previous[node] * emitted[hmm.loop_pdfs[node]]
            alpha[node] = scale * (entering + staying)
            arrived[hmm.junctions[node]] += alpha[node]
        sums[t] = arrived.sum()
        if not sums[t] > 0:
            return -np.inf, alphas, sums
        log_probability += np.log(sums[t])
        scale = 1 / sums[t]
        previous = alpha
    ending = 0.0
    for node in range(num_nodes):
        if hmm.is_final[node]:
            ending += scale * previous[node]
    return log_probability + np.log(ending), alphas, sums


@compiled
def _backward(hmm: Hmm, likelihoods: Floats, alphas: Floats, sums: Floats) -> Floats:
    num_nodes = len(hmm.junctions)
    occupancies = np.zeros(likelihoods.shape)
    beta = hmm.is_final.astype(np.float64)
    entering = np.empty(num_nodes)
    onward = np.empty(_num_junctions(hmm))
    for t in range(len(likelihoods) - 1, -1, -1):
        alpha = alphas[t]
        previous = alphas[max(t - 1, 0)]
        previous_scale = 1 / sums[t - 1] if t else 0.0
        emitted = likelihoods[t]
        occupancy = occupancies[t]
        total = 0.0
        for node in range(num_nodes):
            total += alpha[node] * beta[node]
        scale = 1 / total
        for node in range(num_nodes):
            ahead = scale * beta[node]
            beta[node] = ahead * emitted[hmm.loop_pdfs[node]]
            entering[node] = ahead * emitted[hmm.forward_pdfs[node]]
            stayed = previous_scale * previous[node] * beta[node]
            occupancy[hmm.loop_pdfs[node]] += stayed
            occupancy[hmm.forward_pdfs[node]] += alpha[node] * ahead - stayed
        onward[:] = 0.0
        for arc in range(len(hmm.weights)):
            onward[hmm.sources[arc]] += hmm.weights[arc] * entering[hmm.targets[arc]]
        for junction in range(len(hmm.backoffs)):
            onward[junction] += hmm.backoff_weights[junction] * onward[hmm.backoffs[junction]]
        for node in range(num_nodes):
            beta[node] += max(onward[hmm.junctions[node]], 0.0)
    return occupancies


def forward_backward(hmm: Hmm, likelihoods: Floats) -> tuple[float, Floats]:
    """The log-probability of (frames, pdfs) likelihoods, and the posterior of each of them."""
    log_probability, alphas, sums = forward(hmm, likelihoods)
    if log_probability == -np.inf:
        return log_probability, np.zeros(likelihoods.shape)
    return log_probability, _backward(hmm, likelihoods, alphas, sums)
