"""The transition states of a chain model: each is the one HMM state of a phone in context.

A state gives its forward pdf to its first frame, and its self-loop pdf to any further ones.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_ext.arrays import Ints
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.types.transitions import MAX_PDFS, NO_PDF, HmmState, Topology, TransitionModel
from kaldi_ext.types.tree import Tree

EPSILON = -1
SELF_LOOP = -2
_CHAIN_HMM = (HmmState(0, 1, ((0, 0.5), (1, 0.5))), HmmState(NO_PDF, NO_PDF, ()))
_CHAIN_SHAPE = [(0, 1, [0, 1]), (NO_PDF, NO_PDF, [])]
_OLDER_SHAPE = [(0, 0, [1, 2]), (1, 1, [1, 2]), (NO_PDF, NO_PDF, [])]


def has_older_topology(transitions: TransitionModel) -> bool:
    topology = transitions.topology
    return all(topology.shape(phone) == _OLDER_SHAPE for phone in topology.phones)


def chain_transitions(tuples: Ints) -> TransitionModel:
    """A chain transition model, from sorted (n, 4) rows of a phone, 0 and its two pdfs."""
    topology = Topology((_CHAIN_HMM,), dict.fromkeys(tuples[:, 0].tolist(), 0))
    log_probs = np.append(0, np.full(2 * len(tuples), np.log(0.5))).astype(np.float32)
    return TransitionModel(topology, tuples.astype(np.int32), log_probs)


@dataclass(frozen=True, eq=False)
class TransitionStates:
    """A chain model's transition states. phones, forward_pdfs, loop_pdfs: (states,).

    of_label: (transition-ids + 1,), the state that each begins, or EPSILON or SELF_LOOP.
    """

    phones: Ints
    forward_pdfs: Ints
    loop_pdfs: Ints
    of_label: Ints

    @classmethod
    def of(cls, transitions: TransitionModel) -> "TransitionStates":
        if has_older_topology(transitions):
            raise KaldiExtError(
                "has the older chain topology, of two states a phone. `transcribe`, `evaluate`,"
                " `adapt-nnet` and `recover-tree` take it, but this needs the present one"
            )
        for phone in transitions.topology.phones:
            if transitions.topology.shape(phone) != _CHAIN_SHAPE:
                raise KaldiExtError(
                    f"not a chain model: phone {phone} has neither of their topologies"
                )
        ids = transitions.ids
        of_label = np.where(ids.is_self_loop, SELF_LOOP, ids.tuple_index).astype(np.int32)
        of_label[0] = EPSILON
        phones, _, forward_pdfs, loop_pdfs = np.ascontiguousarray(transitions.tuples.T)
        return cls(phones, forward_pdfs, loop_pdfs, of_label)

    @property
    def num_pdfs(self) -> int:
        return int(max(self.forward_pdfs.max(), self.loop_pdfs.max())) + 1

    @property
    def phone_limit(self) -> int:
        """One more than the highest phone. No phone is 0."""
        return int(self.phones.max()) + 1

    def in_windows(self, tree: Tree, windows: Ints) -> Ints:
        """(n,): the state of each of (n, context width) windows of phones."""
        forward_pdfs, loop_pdfs = (
            tree.lookup(np.column_stack([windows, np.full(len(windows), pdf_class)]))
            for pdf_class in (0, 1)
        )
        known = self._codes(self.phones, self.forward_pdfs, self.loop_pdfs)  # sorted, as Kaldi's
        wanted = self._codes(windows[:, tree.central_position], forward_pdfs, loop_pdfs)
        states = np.searchsorted(known, wanted)
        if not np.array_equal(known.take(states, mode="clip"), wanted):
            raise KaldiExtError("it is not the tree of the model")
        return states

    def _codes(self, phones: Ints, forward_pdfs: Ints, loop_pdfs: Ints) -> Ints:
        return (phones.astype(np.int64) * MAX_PDFS + forward_pdfs) * MAX_PDFS + loop_pdfs

    def of_labels(self, labels: Ints) -> Ints:
        """The state that each label of a graph begins, as in `of_label`.

        Labels above the transition-ids are disambiguation symbols.
        """
        return np.append(self.of_label, EPSILON)[np.minimum(labels, len(self.of_label))]

    @cached_property
    def base_phones(self) -> Ints:
        """(pdfs,): a number for each pdf's phone. Phones that share pdfs count as one."""
        from scipy.sparse import coo_array  # slow to load
        from scipy.sparse.csgraph import connected_components

        pdfs = np.concatenate([self.forward_pdfs, self.loop_pdfs])
        phones = self.num_pdfs + np.tile(self.phones, 2)
        size = self.num_pdfs + self.phone_limit
        links = coo_array((np.ones(len(pdfs)), (pdfs, phones)), (size, size))
        _, groups = connected_components(links, directed=False)
        return np.unique(groups[: self.num_pdfs], return_inverse=True)[1]
