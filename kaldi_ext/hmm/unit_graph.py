"""Forward-backward and Viterbi on a graph of chain units."""

from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Bools, Floats, Ints, compiled


class Hmm(NamedTuple):
    """Nodes emit, and then lead to a junction. Arcs go from junctions to nodes.

    Paths begin at junction 0. Junctions keep the arcs few where many nodes have the same future.
    forward_pdfs, loop_pdfs, junctions, is_final: (nodes,).  sources, targets, weights: (arcs,).
    The indices are uint32, which spares the kernels a test for negative ones.
    """

    forward_pdfs: Ints
    loop_pdfs: Ints
    junctions: Ints
    is_final: Bools
    sources: Ints
    targets: Ints
    weights: Floats


@compiled
def forward(hmm: Hmm, likelihoods: Floats) -> tuple[float, Floats, Floats]:
    """The log-probability of (frames, pdfs) likelihoods, or minus infinity if no path fits.

    Then (frames, nodes) forward probabilities, and the sum of each row. Each row is computed
    from the one before it, divided by its sum.
    """
    num_nodes = len(hmm.junctions)
    alphas = np.zeros((len(likelihoods), num_nodes))
    sums = np.ones(len(likelihoods))
    arrived = np.zeros(hmm.junctions.max() + 1)
    arrived[0] = 1.0
    previous = np.zeros(num_nodes)
    scale = 1.0
    log_probability = 0.0
    for t in range(len(likelihoods)):
        alpha = alphas[t]
        emitted = likelihoods[t]
        for arc in range(len(hmm.weights)):
            alpha[hmm.targets[arc]] += arrived[hmm.sources[arc]] * hmm.weights[arc]
        arrived[:] = 0.0
        for node in range(num_nodes):
            entering = alpha[node] * emitted[hmm.forward_pdfs[node]]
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
    onward = np.empty(hmm.junctions.max() + 1)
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
        for node in range(num_nodes):
            beta[node] += onward[hmm.junctions[node]]
    return occupancies


def forward_backward(hmm: Hmm, likelihoods: Floats) -> tuple[float, Floats]:
    """The log-probability of (frames, pdfs) likelihoods, and the posterior of each of them."""
    log_probability, alphas, sums = forward(hmm, likelihoods)
    if log_probability == -np.inf:
        return log_probability, np.zeros(likelihoods.shape)
    return log_probability, _backward(hmm, likelihoods, alphas, sums)


@compiled
def viterbi(hmm: Hmm, scores: Floats, late_start: float) -> tuple[float, Ints]:
    """The score of the best path through (frames, pdfs) log-likelihoods, and its node by frame.

    A path may also begin at any other junction, with the score `late_start`.
    """
    num_nodes = len(hmm.junctions)
    log_weights = np.log(hmm.weights)
    came_from = np.zeros((len(scores), num_nodes), np.int32)
    best = np.full(num_nodes, -np.inf)
    arrived = np.full(hmm.junctions.max() + 1, late_start)
    arrived[0] = 0.0
    arrived_from = np.zeros(len(arrived), np.int32)
    for t in range(len(scores)):
        for node in range(num_nodes):
            best[node] += scores[t, hmm.loop_pdfs[node]]
            came_from[t, node] = node
        for arc in range(len(log_weights)):
            source = hmm.sources[arc]
            node = hmm.targets[arc]
            score = arrived[source] + log_weights[arc] + scores[t, hmm.forward_pdfs[node]]
            if score > best[node]:
                best[node] = score
                came_from[t, node] = arrived_from[source]
        arrived[:] = -np.inf
        for node in range(num_nodes):
            if best[node] > arrived[hmm.junctions[node]]:
                arrived[hmm.junctions[node]] = best[node]
                arrived_from[hmm.junctions[node]] = node
    total = -np.inf
    path = np.zeros(len(scores), np.int32)
    for node in range(num_nodes):
        if hmm.is_final[node] and best[node] > total:
            total = best[node]
            path[-1] = node
    for t in range(len(scores) - 1, 0, -1):
        path[t - 1] = came_from[t, path[t]]
    return total, path
