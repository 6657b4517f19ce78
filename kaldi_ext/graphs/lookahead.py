"""Preparing an HCL for lookahead composition, as OpenFst's `olabel_lookahead` type does.

The words are renumbered in the order of a depth-first search. Those that can come next after a
state then form few intervals, whose probability a decoder can sum quickly.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, depth_first_order

from kaldi_ext.arrays import Ints, offsets_of, ranges
from kaldi_ext.graphs.paths import adjacency
from kaldi_ext.types.fst import Arcs, Fst, Reachability


class LookaheadGraph(NamedTuple):
    """An HCL with renumbered words.

    old_labels: (words + 1,), the label that each output of `fst` had before. 0 stays 0.
    """

    fst: Fst
    reachable: Reachability
    old_labels: Ints


def _merged(owners: Ints, intervals: Ints) -> tuple[Ints, Ints]:
    """Join the (n, 2) intervals of each owner that touch or overlap. Returns both, sorted."""
    spread = owners.astype(np.int64)[:, None] << 32 | intervals
    spread = spread[np.argsort(spread[:, 0])]
    ends = np.maximum.accumulate(spread[:, 1])
    firsts = np.flatnonzero(np.append(True, spread[1:, 0] > ends[:-1]))
    merged = np.column_stack([spread[firsts, 0], ends[np.append(firsts[1:], len(ends)) - 1]])
    return merged[:, 0] >> 32, (merged & 0xFFFFFFFF).astype(np.int32)


def _reachable_labels(links: csr_array, labels: Ints) -> tuple[Ints, Ints, Ints]:
    """Each node's first interval and its count of them, and all (n, 2) intervals.

    A node with a label reaches that label, and any other what its targets reach.
    """
    counts = (labels > 0).astype(np.int64)
    firsts = offsets_of(counts)[:-1]
    intervals = labels[labels > 0, None] + np.array([0, 1], np.int32)
    back_links = links.T.tocsr()
    waiting_for = np.diff(links.indptr)
    nodes = np.flatnonzero(waiting_for == 0)
    while len(nodes):
        sources, times = np.unique(back_links[nodes].indices, return_counts=True)
        waiting_for[sources] -= times
        nodes = sources[waiting_for[sources] == 0]
        onward = links[nodes]
        sizes = counts[onward.indices]
        if sizes.any():
            owners = np.repeat(np.repeat(nodes, np.diff(onward.indptr)), sizes)
            owners, merged = _merged(owners, intervals[ranges(firsts[onward.indices], sizes)])
            owners, places, counts_of_owners = np.unique(
                owners, return_index=True, return_counts=True
            )
            firsts[owners] = len(intervals) + places
            counts[owners] = counts_of_owners
            intervals = np.concatenate([intervals, merged])
    return firsts, counts, intervals


def _links_to_words(graph: Fst, arcs: Arcs) -> tuple[csr_array, Ints, int]:
    """An acyclic graph, the node of each state in it, and the node of the label 0.

    Each label has a node, which the arcs that put it out lead to. Final states lead to that of 0.
    """
    silent = arcs.select(arcs.outputs == 0)
    num_groups, group_of = connected_components(
        adjacency(silent.sources, silent.targets, graph.num_states), connection="strong"
    )
    finals = np.flatnonzero(graph.is_final)
    sources = group_of[np.append(arcs.sources, finals)]
    targets = np.where(arcs.outputs == 0, group_of[arcs.targets], num_groups + arcs.outputs)
    targets = np.append(targets, np.full(len(finals), num_groups, targets.dtype))
    moves = sources != targets
    size = num_groups + int(arcs.outputs.max()) + 1
    return adjacency(sources[moves], targets[moves], size), group_of, num_groups


def with_lookahead(graph: Fst) -> LookaheadGraph:
    """Renumber the words of any HCL, and find those that can follow each of its states."""
    arcs = graph.arcs
    links, node_of, end_node = _links_to_words(graph, arcs)
    order = depth_first_order(links, node_of[graph.start], return_predecessors=False)
    first_words = order[order > end_node] - end_node
    later_words = np.setdiff1d(arcs.outputs[arcs.outputs > 0], first_words)
    old_labels = np.concatenate([[0], first_words, later_words])
    new_labels = np.zeros(links.shape[0] - end_node, np.int32)
    new_labels[old_labels] = np.arange(len(old_labels))
    final_label = len(old_labels)
    node_labels = np.concatenate([np.zeros(end_node, np.int32), new_labels])
    node_labels[end_node] = final_label

    firsts, counts, intervals = _reachable_labels(links, node_labels)
    intervals = intervals[ranges(firsts[node_of], counts[node_of])]
    reachable = Reachability(final_label, offsets_of(counts[node_of]), intervals)
    arcs = arcs._replace(outputs=new_labels[arcs.outputs])
    return LookaheadGraph(Fst.of_arcs(graph.start, graph.final_costs, arcs), reachable, old_labels)
