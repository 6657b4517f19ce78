"""The Viterbi search: the best path through any graph, for any table of scores."""

from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled
from kaldi_ext.graphs.supervision import START, SupervisionGraph
from kaldi_ext.graphs.transition_states import TransitionStates


class ScoredArcs(NamedTuple):
    """Arcs with log scores. Each field is (arcs,). Of two that tie, the earlier one wins."""

    sources: Ints
    targets: Ints
    scores: Floats


_NO_ARCS = ScoredArcs(np.zeros(0, int), np.zeros(0, int), np.zeros(0))


class SearchGraph(NamedTuple):
    """A graph of emitting nodes and non-emitting junctions. Paths begin at junction 0.

    `arcs` lead from junctions into nodes. A node scores its first frame by its forward pdf and any
    further ones by its loop pdf, and then leads to its junction. `epsilons` lead from junction to
    junction, and are followed once between two frames, in their order.
    forward_pdfs, loop_pdfs, junctions: (nodes,).  final_scores: (junctions,).
    """

    forward_pdfs: Ints
    loop_pdfs: Ints
    junctions: Ints
    final_scores: Floats
    arcs: ScoredArcs
    epsilons: ScoredArcs = _NO_ARCS

    @classmethod
    def of_supervision(
        cls, supervision: SupervisionGraph, states: TransitionStates, arc_scores: Floats
    ) -> "SearchGraph":
        """A search graph with the supervision's nodes and arcs. Node n leads to junction n + 1."""
        return cls(
            forward_pdfs=states.forward_pdfs[supervision.states],
            loop_pdfs=states.loop_pdfs[supervision.states],
            junctions=np.arange(1, len(supervision.states) + 1),
            final_scores=np.where(np.append(False, supervision.is_final), 0, -np.inf),
            arcs=ScoredArcs(supervision.sources - START, supervision.targets, arc_scores),
        )


class ViterbiPath(NamedTuple):
    """The best path. If none fits the frames, its score is minus infinity and it has no nodes.

    nodes: (frames,).  end_scores: (junctions,), of the best path that ends at each junction.
    """

    score: float
    nodes: Ints
    end_scores: Floats


def viterbi(graph: SearchGraph, scores: Floats) -> ViterbiPath:
    """The best path for (frames, pdfs) log scores."""
    if not len(scores):
        return ViterbiPath(
            -np.inf, np.zeros(0, np.int32), np.full_like(graph.final_scores, -np.inf)
        )
    # Unsigned indices spare the kernel a test for negative ones, and one type compiles once.
    arcs, epsilons = (
        ScoredArcs(x.sources.astype(np.uint32), x.targets.astype(np.uint32), x.scores)
        for x in (graph.arcs, graph.epsilons)
    )
    forward_pdfs, loop_pdfs, junctions = (x.astype(np.uint32) for x in graph[:3])
    graph = SearchGraph(forward_pdfs, loop_pdfs, junctions, graph.final_scores, arcs, epsilons)
    return ViterbiPath(*_search(graph, scores))


@compiled
def _search(graph: SearchGraph, scores: Floats) -> tuple[float, Ints, Floats]:
    forward_pdfs, loop_pdfs, junctions, final_scores, arcs, epsilons = graph
    came_from = np.empty((len(scores), len(junctions)), np.int32)
    best = np.full(len(junctions), -np.inf)
    arrived = np.full(len(final_scores), -np.inf)
    arrived[0] = 0.0
    arrived_from = np.zeros(len(arrived), np.int32)
    for t in range(len(scores) + 1):
        for arc in range(len(epsilons.scores)):
            source, target = epsilons.sources[arc], epsilons.targets[arc]
            if arrived[source] + epsilons.scores[arc] > arrived[target]:
                arrived[target] = arrived[source] + epsilons.scores[arc]
                arrived_from[target] = arrived_from[source]
        if t == len(scores):
            break
        emitted = scores[t]
        previous = came_from[t]
        for node in range(len(best)):
            best[node] += emitted[loop_pdfs[node]]
            previous[node] = node
        for arc in range(len(arcs.scores)):
            source, target = arcs.sources[arc], arcs.targets[arc]
            score = arrived[source] + arcs.scores[arc] + emitted[forward_pdfs[target]]
            if score > best[target]:
                best[target] = score
                previous[target] = arrived_from[source]
        arrived[:] = -np.inf
        for node in range(len(best)):
            if best[node] > arrived[junctions[node]]:
                arrived[junctions[node]] = best[node]
                arrived_from[junctions[node]] = node

    end_scores = arrived + final_scores
    end = end_scores.argmax()
    if not end_scores[end] > -np.inf:
        return -np.inf, np.zeros(0, np.int32), end_scores
    path = np.full(len(scores), arrived_from[end], np.int32)
    for t in range(len(scores) - 1, 0, -1):
        path[t - 1] = came_from[t, path[t]]
    return end_scores[end], path, end_scores
