"""The Viterbi search, and linear graphs with optional parts."""

import numpy as np
import pytest

from kaldi_ext.graphs.supervision import START, SupervisionGraph
from kaldi_ext.hmm.viterbi import ScoredArcs, SearchGraph, viterbi

NEVER = -np.inf


def three_in_a_row(**fields):
    nodes = np.arange(3)
    arcs = ScoredArcs(nodes, nodes, np.zeros(3))
    graph = SearchGraph(nodes, nodes, nodes + 1, np.array([NEVER, NEVER, NEVER, 0]), arcs)
    return graph._replace(**fields)


@pytest.mark.parametrize(("skip", "nodes", "score"), [(-1, [0, 0, 2], -1), (-9, [0, 1, 2], -5)])
def test_an_epsilon_is_taken_where_it_pays(skip, nodes, score):
    scores = np.array([[0, -5, -5], [0, -5, -5], [-5, -5, 0.0]])
    epsilons = ScoredArcs(np.array([1]), np.array([2]), np.array([float(skip)]))
    path = viterbi(three_in_a_row(epsilons=epsilons), scores)
    assert (path.nodes.tolist(), path.score) == (nodes, score)


def test_each_junction_has_the_score_of_ending_there():
    path = viterbi(three_in_a_row(final_scores=np.array([0, -3, -1, 0.0])), np.ones((2, 3)))
    assert path.end_scores.tolist() == [NEVER, -1, 1, NEVER]
    assert path.nodes.tolist() == [0, 1]


@pytest.mark.parametrize("frames", [0, 2])
def test_too_few_frames_have_no_path(frames):
    path = viterbi(three_in_a_row(), np.zeros((frames, 3)))
    assert (path.nodes.tolist(), path.score) == ([], NEVER)


def test_a_linear_graph_may_pass_over_its_optional_nodes():
    graph = SupervisionGraph.linear(np.arange(3), np.array([True, False, True]))
    assert [*zip(graph.sources, graph.targets, strict=True)] == [
        (START, 0),
        (START, 1),
        (0, 1),
        (1, 2),
    ]
    assert graph.is_final.tolist() == [False, True, True]
