"""Training graphs: the HMMs of a transcript's phones, as `compile-train-graphs` joins them."""

from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.graphs.transcripts import ContextGraph
from kaldi_ext.hmm.phone_graph import PhoneGraphs, all_states_emit
from kaldi_ext.hmm.viterbi import ScoredArcs, SearchGraph
from kaldi_ext.types.system import System
from kaldi_ext.types.transitions import TransitionModel


class TrainingGraph(NamedTuple):
    """A search graph whose nodes are transitions to another HMM state.

    A node stays by the self-loop of the state that it left: Kaldi's reordered self-loops.
    forward_ids, loop_ids: (nodes,), transition-ids.  loop_scores: (nodes,), of each further frame.
    """

    search: SearchGraph
    loop_scores: Floats
    forward_ids: Ints
    loop_ids: Ints


def transition_scores(
    transitions: TransitionModel, transition_scale: float, self_loop_scale: float
) -> Floats:
    """The scaled log-probability of each transition-id. Entry 0, for none, is minus infinity.

    As in Kaldi, `self_loop_scale` is for the choice between staying in a state and leaving it, and
    `transition_scale` for the choice among the ways out.
    """
    log_probs = transitions.log_probs[1:].astype(float)
    is_loop = transitions.ids.is_self_loop[1:]
    state = transitions.ids.tuple_index[1:]
    staying = np.bincount(state, is_loop * np.exp(log_probs))[state]
    leaving = np.log(np.maximum(1 - staying, 1e-10))
    forward = self_loop_scale * leaving + transition_scale * (log_probs - leaving)
    return np.append(-np.inf, np.where(is_loop, self_loop_scale * log_probs, forward))


class TrainingGraphs:
    """Puts an HMM in place of each arc of a `ContextGraph`."""

    def __init__(self, system: System, transition_scale: float, self_loop_scale: float) -> None:
        if not all_states_emit(system.transitions):
            raise KaldiExtError("aligning needs HMM states that all emit")
        self._ids = system.transitions.ids
        self._scores = transition_scores(system.transitions, transition_scale, self_loop_scale)
        self._hmms = PhoneGraphs(system)

    def __call__(self, phones: ContextGraph) -> TrainingGraph:
        hmms = self._hmms(phones.windows)
        is_loop = self._ids.is_self_loop[hmms.ids]
        loop_of_state = np.zeros(hmms.first_state[-1], np.int32)
        loop_of_state[hmms.source[is_loop]] = hmms.ids[is_loop]
        forward_ids = hmms.ids[~is_loop]
        left_state = hmms.source[~is_loop]
        loop_ids = loop_of_state[left_state]
        phone = np.repeat(np.arange(len(phones.costs)), np.diff(hmms.first_state))[left_state]

        # The junctions are the states of `phones`, and then those of the HMMs.
        num_outer = len(phones.final_costs)
        ends_phone = self._ids.is_final[forward_ids]
        junctions = np.where(ends_phone, phones.targets[phone], num_outer + hmms.target[~is_loop])
        final_scores = np.append(-phones.final_costs, np.full(hmms.first_state[-1], -np.inf))
        scores = self._scores[forward_ids]
        entries = np.flatnonzero(left_state == hmms.first_state[phone])
        arcs = ScoredArcs(
            sources=np.append(phones.sources[phone[entries]], num_outer + left_state),
            targets=np.append(entries, np.arange(len(forward_ids))),
            scores=np.append(scores[entries] - phones.costs[phone[entries]], scores),
        )
        forward_pdfs, loop_pdfs = hmms.pdfs[left_state].T
        search = SearchGraph(forward_pdfs, loop_pdfs, junctions, final_scores, arcs)
        return TrainingGraph(search, self._scores[loop_ids], forward_ids, loop_ids)
