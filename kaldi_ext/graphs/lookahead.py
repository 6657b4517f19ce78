"""Preparing an HCL for lookahead composition, as OpenFst's `olabel_lookahead` type does.

The words are renumbered in the order of a depth-first search. Those that can come next after a
state then form few intervals, whose probability a decoder can sum quickly.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from kaldi_ext.arrays import Bools, Ints, compiled, offsets_of, ranges
from kaldi_ext.models.fst import Arcs, Fst, Reachability


class LookaheadGraph(NamedTuple):
    """old_labels: (words + 1,), the label that each output of `fst` had before. 0 stays 0."""

    fst: Fst
    reachable: Reachability
    old_labels: Ints


def _links(sources: Ints, targets: Ints, size: int) -> csr_array:
    return csr_array((np.ones(len(sources), bool), (sources, targets)), (size, size))


def reached_from(origins: Ints, sources: Ints, targets: Ints, num_states: int) -> Bools:
    """(states,): those to which these arcs lead from any of `origins`."""
    root = num_states
    sources = np.append(sources, np.full(len(origins), root, np.int32))
    links = _links(sources, np.append(targets, origins.astype(np.int32)), num_states + 1)
    is_reached = np.zeros(num_states + 1, bool)
    is_reached[breadth_first_order(links, root, return_predecessors=False)] = True
    return is_reached[:-1]


def keep_words(graph: Fst, is_kept: Bools) -> Fst:
    """Only the paths whose outputs are all kept. is_kept: (labels,), and true for epsilon."""
    arcs = graph.arcs.select(is_kept[graph.outputs])
    size = graph.num_states
    is_useful = reached_from(np.array([graph.start]), arcs.sources, arcs.targets, size)
    is_useful &= reached_from(np.flatnonzero(graph.is_final), arcs.targets, arcs.sources, size)
    arcs = arcs.select(is_useful[arcs.sources] & is_useful[arcs.targets])
    numbers = np.cumsum(is_useful, dtype=np.int32) - 1
    arcs = arcs._replace(sources=numbers[arcs.sources], targets=numbers[arcs.targets])
    return Fst.of_arcs(numbers[graph.start], graph.final_costs[is_useful], arcs)


@compiled
def _post_order(offsets: Ints, targets: Ints, first: int) -> Ints:
    """The nodes of an acyclic graph, each after all that it leads to, searched from `first`."""
    size = len(offsets) - 1
    order = np.empty(size, np.int32)
    next_link = offsets[:-1].copy()
    is_seen = np.zeros(size, np.bool_)
    path = np.empty(size, np.int32)
    done = 0
    for step in range(size):
        path[0] = (first + step) % size
        depth = -1 if is_seen[path[0]] else 0
        is_seen[path[0]] = True
        while depth >= 0:
            node = path[depth]
            if next_link[node] == offsets[node + 1]:
                order[done] = node
                done += 1
                depth -= 1
                continue
            target = targets[next_link[node]]
            next_link[node] += 1
            if not is_seen[target]:
                is_seen[target] = True
                depth += 1
                path[depth] = target
    return order


@compiled
def _merge_intervals(
    offsets: Ints, targets: Ints, order: Ints, labels: Ints
) -> tuple[Ints, Ints, Ints]:
    """Each node's first interval and its count of them, and all intervals as begin << 32 | end.

    A node with a label reaches that label, and any other what its targets reach.
    """
    firsts = np.zeros(len(order), np.int64)
    counts = np.zeros(len(order), np.int64)
    intervals = [np.int64(0)]
    for node in order:
        firsts[node] = len(intervals)
        if labels[node]:
            intervals.append(labels[node] << 32 | labels[node] + 1)
        found = [
            intervals[place]
            for target in targets[offsets[node] : offsets[node + 1]]
            for place in range(firsts[target], firsts[target] + counts[target])
        ]
        found.sort()
        for interval in found:
            last_end = intervals[-1] & 0xFFFFFFFF
            if len(intervals) > firsts[node] and interval >> 32 <= last_end:
                intervals[-1] += max(0, (interval & 0xFFFFFFFF) - last_end)
            else:
                intervals.append(interval)
        counts[node] = len(intervals) - firsts[node]
    return firsts, counts, np.array(intervals)


def _links_to_words(graph: Fst, arcs: Arcs) -> tuple[csr_array, Ints, int]:
    """An acyclic graph, the node of each state in it, and the node of the label 0.

    Each label has a node, which the arcs that put it out lead to. Final states lead to that of 0.
    """
    silent = arcs.select(arcs.outputs == 0)
    num_groups, group_of = connected_components(
        _links(silent.sources, silent.targets, graph.num_states), connection="strong"
    )
    finals = np.flatnonzero(graph.is_final)
    sources = group_of[np.append(arcs.sources, finals)]
    targets = np.where(arcs.outputs == 0, group_of[arcs.targets], num_groups + arcs.outputs)
    targets = np.append(targets, np.full(len(finals), num_groups, targets.dtype))
    moves = sources != targets
    size = num_groups + int(arcs.outputs.max()) + 1
    return _links(sources[moves], targets[moves], size), group_of, num_groups


def with_lookahead(graph: Fst) -> LookaheadGraph:
    """Renumber the words of any HCL, and find those that can follow each of its states."""
    arcs = graph.arcs
    links, node_of, end_node = _links_to_words(graph, arcs)
    offsets, targets = links.indptr.astype(np.int64), links.indices.astype(np.int32)
    order = _post_order(offsets, targets, int(node_of[graph.start]))

    old_labels = order[order > end_node] - end_node
    old_labels = np.append(0, old_labels[np.bincount(arcs.outputs)[old_labels] > 0])
    new_labels = np.zeros(len(order) - end_node, np.int32)
    new_labels[old_labels] = np.arange(len(old_labels))
    final_label = len(old_labels)
    node_labels = np.concatenate([np.zeros(end_node, np.int64), [final_label], new_labels[1:]])

    firsts, counts, packed = _merge_intervals(offsets, targets, order, node_labels)
    packed = packed[ranges(firsts[node_of], counts[node_of])]
    intervals = np.column_stack([packed >> 32, packed & 0xFFFFFFFF]).astype(np.int32)
    reachable = Reachability(final_label, offsets_of(counts[node_of]), intervals)
    arcs = arcs._replace(outputs=new_labels[arcs.outputs])
    return LookaheadGraph(Fst.of_arcs(graph.start, graph.final_costs, arcs), reachable, old_labels)
