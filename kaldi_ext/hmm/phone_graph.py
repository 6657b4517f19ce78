"""The HMM of a sequence of phones."""

from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Ints, offsets_of, ranges
from kaldi_ext.types.system import System
from kaldi_ext.types.transitions import ANY_STATE, TransitionModel


def all_states_emit(transitions: TransitionModel) -> bool:
    """Whether every HMM state emits, but for the last of each phone."""
    enters_non_emitting = (transitions.ids.next_state == ANY_STATE) & ~transitions.ids.is_final
    starts_non_emitting = any(hmm[0].forward_class < 0 for hmm in transitions.topology.hmms)
    return not (starts_non_emitting or enters_non_emitting[1:].any())


class PhoneGraph(NamedTuple):
    """The HMM states and arcs of a phone sequence.

    first_state: (phones + 1,). Its last entry is the final state.
    pdfs: (states, 2), of the transitions and of the self-loop.  first_arc: (states + 1,).
    source, target, ids: (arcs,), two states and a transition-id.
    """

    first_state: Ints
    pdfs: Ints
    first_arc: Ints
    source: Ints
    target: Ints
    ids: Ints


class PhoneGraphs:
    """Builds the HMMs of phone sequences, for a system in which `all_states_emit`."""

    def __init__(self, system: System) -> None:
        self._system = system
        transitions = system.transitions
        topology = transitions.topology
        self._num_states = np.zeros(topology.phones[-1] + 1, np.int64)
        self._num_states[topology.phones] = [len(topology[phone]) - 1 for phone in topology.phones]
        self._first_state = offsets_of(self._num_states)
        self._classes = np.array([s[:2] for phone in topology.phones for s in topology[phone][:-1]])
        state = self._first_state[transitions.tuples[:, 0]] + transitions.tuples[:, 1]
        self._tuple_codes = self._code(state, *transitions.tuples[:, 2:].T)

    def _code(self, state: Ints, forward: Ints, loop: Ints) -> Ints:
        """One number for each transition state, in the order of the model's tuples."""
        num_pdfs = self._system.tree.num_pdfs
        return (state * num_pdfs + forward) * num_pdfs + loop

    def __call__(self, windows: Ints) -> PhoneGraph:
        """The HMM of (phones, context width) windows, each of which is a phone in its context."""
        tree = self._system.tree
        transitions = self._system.transitions

        # The states of the utterance's HMM, each with its forward and self-loop pdf.
        phones = windows[:, tree.central_position]
        sizes = self._num_states[phones]
        first_state = offsets_of(sizes)
        phone_of = np.repeat(np.arange(len(phones)), sizes)
        topology_states = ranges(self._first_state[phones], sizes)
        contexts = np.empty((len(phone_of), tree.context_width + 1), np.int32)
        contexts[:, :-1] = np.repeat(windows, sizes, axis=0)
        contexts[:, -1] = self._classes[topology_states, 0]
        pdfs = [tree.lookup(contexts)] * 2
        if not transitions.topology.is_plain:
            contexts[:, -1] = self._classes[topology_states, 1]
            pdfs[1] = tree.lookup(contexts)
        tuples = np.searchsorted(self._tuple_codes, self._code(topology_states, *pdfs))

        # Its arcs.
        arcs_per_state = transitions.first_ids[tuples + 1] - transitions.first_ids[tuples]
        ids = ranges(transitions.first_ids[tuples], arcs_per_state)
        source = np.repeat(np.arange(len(tuples)), arcs_per_state)
        phone = phone_of[source]
        inside = first_state[phone] + transitions.ids.next_state[ids]
        target = np.where(transitions.ids.is_final[ids], first_state[phone + 1], inside)
        first_arc = offsets_of(arcs_per_state)
        return PhoneGraph(first_state, np.column_stack(pdfs), first_arc, source, target, ids)
