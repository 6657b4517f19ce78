"""Aligning a given sequence of phones, in any topology whose states all emit."""

import numpy as np

from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.hmm.phone_graph import PhoneGraphs, all_states_emit
from kaldi_ext.hmm.viterbi import ScoredArcs, SearchGraph, viterbi
from kaldi_ext.types.system import System


class Realigner:
    """A forced aligner of phone sequences, which ignores transition probabilities.

    As in Kaldi's graphs, a state's self-loops follow its transition.
    """

    def __init__(self, system: System) -> None:
        if not all_states_emit(system.transitions):
            raise KaldiExtError("realigning needs HMM states that all emit")
        self._system = system
        self._graphs = PhoneGraphs(system)

    def __call__(self, phones: Ints, scores: Floats) -> Ints | None:
        """(frames,) transition-ids for (frames, pdfs) scores, or None if the phones cannot fit."""
        if not 0 < len(phones) <= len(scores):
            return None
        tree = self._system.tree
        ids = self._system.transitions.ids
        centre = tree.central_position
        padded = np.pad(phones, (centre, tree.context_width - centre - 1))
        graph = self._graphs(np.lib.stride_tricks.sliding_window_view(padded, tree.context_width))

        # Each transition to another state is a node, which stays by its source's self-loop.
        is_loop = ids.is_self_loop[graph.ids]
        loop_of_state = np.zeros(graph.first_state[-1], np.int32)  # 0 for none
        loop_of_state[graph.source[is_loop]] = graph.ids[is_loop]
        forward_ids = graph.ids[~is_loop]
        loop_ids = loop_of_state[graph.source[~is_loop]]
        impossible = scores.shape[1]  # a further pdf
        nodes = np.arange(len(forward_ids))
        search_graph = SearchGraph(
            forward_pdfs=ids.pdf[forward_ids],
            loop_pdfs=np.where(loop_ids, ids.pdf[loop_ids], impossible),
            junctions=graph.target[~is_loop],
            final_scores=np.append(np.full(graph.first_state[-1], -np.inf), 0),
            arcs=ScoredArcs(graph.source[~is_loop], nodes, np.zeros(len(nodes))),
        )
        scores = np.pad(scores, ((0, 0), (0, 1)), constant_values=-np.inf)
        path = viterbi(search_graph, scores).nodes
        if not len(path):
            return None
        is_first = np.diff(path, prepend=-1) != 0
        return np.where(is_first, forward_ids[path], loop_ids[path]).astype(np.int32)
