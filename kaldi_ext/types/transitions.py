"""HMM topologies, and the numbering of their transitions."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Bools, Floats, Ints, offsets_of
from kaldi_ext.errors import KaldiExtError

NO_PDF = -1
ANY_STATE = -1
MAX_PHONE = 32_767
MAX_PDF_CLASS = 255
MAX_PDFS = 10_000_000
MAX_TRANSITION_IDS = 50_000_000


class HmmState(NamedTuple):
    """One state of a phone's HMM. `arcs` holds (next state, initial probability)."""

    forward_class: int
    self_loop_class: int
    arcs: tuple[tuple[int, float], ...]


Hmm = tuple[HmmState, ...]


@dataclass(frozen=True)
class Topology:
    """The HMM of every phone. An HMM's last state is final and emits nothing."""

    hmms: tuple[Hmm, ...]
    hmm_of_phone: dict[int, int]

    def __post_init__(self) -> None:
        if not self.hmm_of_phone:
            raise KaldiExtError("the topology has no phones")
        for phone, index in self.hmm_of_phone.items():
            if not (0 < phone <= MAX_PHONE and 0 <= index < len(self.hmms)):
                raise KaldiExtError(f"the topology has a bad entry for phone {phone}")
        for hmm in self.hmms:
            if len(hmm) < 2 or hmm[-1].arcs or hmm[-1].forward_class != NO_PDF:
                raise KaldiExtError("an HMM of the topology does not end in a final state")
            for state in hmm:
                if not all(NO_PDF <= pdf_class <= MAX_PDF_CLASS for pdf_class in state[:2]):
                    raise KaldiExtError("the topology has a pdf class out of range")
                if not all(0 <= target < len(hmm) for target, _ in state.arcs):
                    raise KaldiExtError("the topology has a transition to a missing state")

    def __getitem__(self, phone: int) -> Hmm:
        return self.hmms[self.hmm_of_phone[phone]]

    @property
    def phones(self) -> list[int]:
        return sorted(self.hmm_of_phone)

    @property
    def is_plain(self) -> bool:
        """Whether self-loops share their state's pdf. Those of chain models do not."""
        return all(s.forward_class == s.self_loop_class for hmm in self.hmms for s in hmm)

    def shape(self, phone: int) -> list[tuple[int, int, list[int]]]:
        """A phone's HMM without its probabilities."""
        return [(s[0], s[1], [target for target, _ in s.arcs]) for s in self[phone]]


class TransitionIds(NamedTuple):
    """What each transition-id stands for. Every array is indexed by it; entry 0 is unused."""

    tuple_index: Ints
    arc_index: Ints
    phone: Ints
    hmm_state: Ints
    next_state: Ints  # ANY_STATE where the arc enters a state that emits nothing
    pdf: Ints
    pdf_class: Ints
    is_self_loop: Bools
    can_start: Bools  # its state can be a phone's first
    is_final: Bools


@dataclass(frozen=True, eq=False)
class TransitionModel:
    """Kaldi's transition model.

    tuples: (transition states, 4), sorted rows of phone, HMM state, forward pdf, self-loop pdf.
    log_probs: (transition-ids + 1,).
    """

    topology: Topology
    tuples: Ints
    log_probs: Floats

    def __post_init__(self) -> None:
        if not len(self.tuples) or self.tuples.min() < 0 or self.tuples.max() >= MAX_PDFS:
            raise KaldiExtError("the transition model has no states, or an id out of range")
        steps = np.diff(self.tuples, axis=0)
        if (steps[np.arange(len(steps)), (steps != 0).argmax(axis=1)] <= 0).any():
            raise KaldiExtError("the transition model's states are not sorted")
        if self.first_ids[-1] != len(self.log_probs) or len(self.log_probs) > MAX_TRANSITION_IDS:
            raise KaldiExtError(
                f"the transition model has {len(self.log_probs) - 1} probabilities"
                f" for {self.first_ids[-1] - 1} transitions"
            )

    @property
    def num_pdfs(self) -> int:
        return int(self.tuples[:, 2:].max()) + 1

    @cached_property
    def _states(self) -> tuple[list[tuple[int, int]], Ints]:
        """The distinct (phone, HMM state) pairs, and the pair of each tuple."""
        codes = self.tuples[:, 0].astype(np.int64) * MAX_PDFS + self.tuples[:, 1]
        distinct, inverse = np.unique(codes, return_inverse=True)
        pairs = [divmod(code, MAX_PDFS) for code in distinct.tolist()]
        for phone, state in pairs:
            if phone not in self.topology.hmm_of_phone or state >= len(self.topology[phone]):
                raise KaldiExtError(f"the topology has no state {state} of phone {phone}")
        return pairs, inverse

    @cached_property
    def first_ids(self) -> Ints:
        """The first transition-id of each tuple, then one past the last."""
        pairs, inverse = self._states
        sizes = np.array([len(self.topology[phone][state].arcs) for phone, state in pairs])
        return 1 + offsets_of(sizes[inverse])

    @cached_property
    def classes(self) -> Ints:
        """The forward and self-loop pdf class of each tuple, as (transition states, 2)."""
        pairs, inverse = self._states
        return np.array([self.topology[phone][state][:2] for phone, state in pairs])[inverse]

    @cached_property
    def ids(self) -> TransitionIds:
        """Arrays by transition-id, among them `pdf`, `phone` and `hmm_state`."""
        pairs, inverse = self._states
        arcs, sizes = [], []
        for phone, state in pairs:
            hmm = self.topology[phone]
            can_start = state == 0 or hmm[0].forward_class == NO_PDF
            sizes.append(len(hmm[state].arcs))
            for target, _ in hmm[state].arcs:
                next_state = ANY_STATE if hmm[target].forward_class == NO_PDF else target
                arcs.append((next_state, target == state, can_start, target == len(hmm) - 1))
        owner = np.repeat(np.arange(len(self.tuples)), np.diff(self.first_ids))
        arc_index = np.arange(1, len(owner) + 1) - self.first_ids[owner]
        facts = np.array(arcs).reshape(-1, 4)[offsets_of(sizes)[inverse[owner]] + arc_index].T
        numbers = (
            owner,
            arc_index,
            self.tuples[owner, 0],
            self.tuples[owner, 1],
            facts[0],
            self.tuples[owner, 2 + facts[1]],
            self.classes[owner, facts[1]],
        )
        columns: list = [np.append(-1, column).astype(np.int32) for column in numbers]
        columns += [np.append(False, flags.astype(bool)) for flags in facts[1:]]
        return TransitionIds(*columns)

    def same_ids_as(self, other: "TransitionModel") -> bool:
        """Whether each transition-id stands for the same arc and pdf in both."""
        return np.array_equal(self.tuples, other.tuples) and np.array_equal(
            self.ids.next_state, other.ids.next_state
        )

    def check_range(self, transition_ids: Ints) -> None:
        last = len(self.log_probs) - 1
        if len(transition_ids) and not 1 <= transition_ids.min() <= transition_ids.max() <= last:
            raise KaldiExtError(
                f"has transition-ids outside the model's 1 to {last}: it is from another system"
            )
