"""Training graphs: the HMMs of a transcript's phones, as `compile-train-graphs` joins them."""

from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.graphs.transcripts import ContextGraph
from kaldi_ext.hmm.phone_graph import PhoneGraphs, all_states_emit
from kaldi_ext.types.system import System
from kaldi_ext.types.transitions import TransitionModel


class TrainingGraph(NamedTuple):
    """A graph of HMM states. An arc leads to a range of entries, and each of those into a state.

    State s has the arcs first_arc[s] to first_arc[s + 1]. One more state is the start.
    ids: the transition-id of each arc but the start's.
    arc_scores, final_scores: (arcs,). A path ends with an arc, and gets its final score.
    entry_ranges: (arcs, 2), first and end.  entry_states, entry_pdfs, entry_scores: (entries,).
    """

    first_arc: Ints
    ids: Ints
    arc_scores: Floats
    final_scores: Floats
    entry_ranges: Ints
    entry_states: Ints
    entry_pdfs: Ints
    entry_scores: Floats


def transition_scores(
    transitions: TransitionModel, transition_scale: float, self_loop_scale: float
) -> Floats:
    """The scaled log-probability of each transition-id. Entry 0 is unused.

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
        num_states = hmms.first_state[-1]
        states = np.arange(num_states)
        beginnings = hmms.first_state[:-1]
        forward_pdfs, loop_pdfs = hmms.pdfs.T

        # The entries are: into each state, around each state's loop, and into each phone.
        first_entry = hmms.target + np.where(self._ids.is_self_loop[hmms.ids], num_states, 0)
        entry_ranges = np.append(first_entry, 0)[:, None] + [0, 1]
        final_scores = np.full(len(entry_ranges), -np.inf)
        exits = np.flatnonzero(self._ids.is_final[hmms.ids])  # one or more for each phone
        after_exit = phones.targets[np.searchsorted(beginnings, hmms.source[exits], "right") - 1]
        phones_from = 2 * num_states + np.column_stack([phones.offsets[:-1], phones.offsets[1:]])
        entry_ranges[exits] = phones_from[after_exit]
        entry_ranges[-1] = phones_from[0]
        final_scores[exits] = -phones.final_costs[after_exit]
        # Unsigned indices spare the search a test for negative ones.
        return TrainingGraph(
            first_arc=np.append(hmms.first_arc, len(entry_ranges)).astype(np.uint32),
            ids=hmms.ids.astype(np.int32),
            arc_scores=np.append(self._scores[hmms.ids], 0),
            final_scores=final_scores,
            entry_ranges=entry_ranges.astype(np.uint32),
            entry_states=np.concatenate([states, states, beginnings]).astype(np.uint32),
            entry_pdfs=np.concatenate([forward_pdfs, loop_pdfs, forward_pdfs[beginnings]]).astype(
                np.uint32
            ),
            entry_scores=np.append(np.zeros(2 * num_states), -phones.costs),
        )
