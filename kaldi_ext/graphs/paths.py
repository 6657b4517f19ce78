"""Which states of a graph lie on a path, and graphs without the others."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from kaldi_ext.arrays import Bools, Ints
from kaldi_ext.types.fst import Fst


def adjacency(sources: Ints, targets: Ints, size: int) -> csr_array:
    return csr_array((np.ones(len(sources), bool), (sources, targets)), (size, size))


def reached_from(origins: Ints, sources: Ints, targets: Ints, num_states: int) -> Bools:
    """(states,): whether these arcs lead to each state from any of `origins`."""
    root = num_states
    sources = np.append(sources, np.full(len(origins), root, np.int32))
    links = adjacency(sources, np.append(targets, origins.astype(np.int32)), num_states + 1)
    is_reached = np.zeros(num_states + 1, bool)
    is_reached[breadth_first_order(links, root, return_predecessors=False)] = True
    return is_reached[:-1]


def keep_words(graph: Fst, is_kept: Bools) -> Fst:
    """The graph without the paths of other words. is_kept: (labels,), and true for epsilon."""
    arcs = graph.arcs.select(is_kept[graph.outputs])
    size = graph.num_states
    is_useful = reached_from(np.array([graph.start]), arcs.sources, arcs.targets, size)
    is_useful &= reached_from(np.flatnonzero(graph.is_final), arcs.targets, arcs.sources, size)
    arcs = arcs.select(is_useful[arcs.sources] & is_useful[arcs.targets])
    numbers = np.cumsum(is_useful, dtype=np.int32) - 1
    arcs = arcs._replace(sources=numbers[arcs.sources], targets=numbers[arcs.targets])
    return Fst.of_arcs(numbers[graph.start], graph.final_costs[is_useful], arcs)
