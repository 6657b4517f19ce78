"""The best paths of a lattice, at several LM weights and word penalties."""

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled
from kaldi_ext.lattice.order import sort_lattice
from kaldi_ext.types.lattice import FINAL, Lattice


def best_paths(lattice: Lattice, settings: list[tuple[float, float]]) -> list[Lattice]:
    """The arcs of the best path at each (LM weight, word penalty)."""
    lattice = sort_lattice(lattice)
    return [lattice.select(arcs) for arcs in best_arcs(lattice, settings)]


def best_words(lattice: Lattice, settings: list[tuple[float, float]]) -> list[list[int]]:
    """The word ids of the best path at each (LM weight, word penalty)."""
    lattice = sort_lattice(lattice)
    spoken = [lattice.word[arcs].tolist() for arcs in best_arcs(lattice, settings)]
    return [[word for word in words if word] for words in spoken]


def best_arcs(lattice: Lattice, settings: list[tuple[float, float]]) -> list[Ints]:
    """The best path's arc indices in a sorted lattice, at each (LM weight, word penalty).

    Rounds as lattice-scale and lattice-add-penalty do, so that near ties fall as in Kaldi.
    """
    paths, has_word = [], lattice.word != 0
    for lm_weight, penalty in settings:
        acoustic = lattice.acoustic_cost * (np.float32(1) / np.float32(lm_weight))
        graph = lattice.graph_cost + has_word * np.float32(penalty)
        paths.append(_search(lattice.source, lattice.target, graph, acoustic, lattice.num_states))
    return paths


@compiled
def _search(source: Ints, target: Ints, graph: Floats, acoustic: Floats, num_states: int) -> Ints:
    cost, arrival = np.full(num_states + 1, np.inf), np.full(num_states + 1, -1)
    cost[0] = 0
    steps = graph.astype(np.float64) + acoustic
    for arc in range(len(source)):
        total = cost[source[arc]] + steps[arc]
        if total < cost[target[arc]]:
            cost[target[arc]], arrival[target[arc]] = total, arc
    path, length, arc = np.empty(num_states, np.int64), 0, arrival[FINAL]
    while arc >= 0:
        length += 1
        path[-length], arc = arc, arrival[source[arc]]
    return path[num_states - length :]
