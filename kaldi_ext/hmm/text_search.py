"""The best path through the graph of a text, which may pass over text that was not spoken."""

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled
from kaldi_ext.hmm.text_graph import TextGraph

_SKIPPED_SLOT_SCORE = -0.02  # so that the nearest of two like passages wins


@compiled
def search_text(
    graph: TextGraph, scores: Floats, any_speech: Floats, skip: float, early_end: float
) -> Ints:
    """The node of each frame, or no frames if there is no path.

    scores: (frames, pdfs).  any_speech: (frames,), the score of speech with no phones.
    `skip` is the score for passing over slots, and `early_end` for ending before the last.
    """
    num_nodes = len(graph.columns)
    came_from = np.empty((len(scores), num_nodes), np.int32)
    best = np.full(num_nodes, -np.inf)
    arrived = np.full(len(graph.places), -np.inf)
    arrived[graph.entries[0]] = 0.0
    arrived_from = np.zeros(len(arrived), np.int32)
    entering = np.empty(len(graph.offsets) - 1)
    staying = np.empty(len(entering))
    for t in range(len(scores)):
        entering[0] = staying[0] = any_speech[t]
        for column in range(1, len(entering)):
            entering[column] = staying[column] = -np.inf
            for unit in range(graph.offsets[column], graph.offsets[column + 1]):
                entering[column] = max(entering[column], scores[t, graph.forward_pdfs[unit]])
                staying[column] = max(staying[column], scores[t, graph.loop_pdfs[unit]])

        # A skip leaves from a pause, and lands at any later place.
        skipping = -np.inf
        skipping_from = 0
        for entry in graph.entries:
            leaving = arrived[entry] + skip
            leaving_from = arrived_from[entry]
            if skipping > arrived[entry]:
                arrived[entry] = skipping
                arrived_from[entry] = skipping_from
            if leaving > skipping:
                skipping = leaving
                skipping_from = leaving_from
            skipping += _SKIPPED_SLOT_SCORE

        for node in range(num_nodes):
            best[node] += staying[graph.columns[node]]
            came_from[t, node] = node
        for arc in range(len(graph.sources)):
            node = graph.targets[arc]
            score = arrived[graph.sources[arc]] + graph.scores[arc] + entering[graph.columns[node]]
            if score > best[node]:
                best[node] = score
                came_from[t, node] = arrived_from[graph.sources[arc]]
        arrived[:] = -np.inf
        for node in range(num_nodes):
            if best[node] > arrived[graph.junctions[node]]:
                arrived[graph.junctions[node]] = best[node]
                arrived_from[graph.junctions[node]] = node

    path = np.zeros(len(scores), np.int32)
    total = -np.inf
    for junction in range(len(arrived) if len(scores) else 0):
        is_end = graph.places[junction] == len(graph.entries) - 1
        score = arrived[junction] + (0.0 if is_end else early_end)
        if score > total:
            total = score
            path[-1] = arrived_from[junction]
    if total == -np.inf:
        return path[:0]
    for t in range(len(scores) - 1, 0, -1):
        path[t - 1] = came_from[t, path[t]]
    return path
