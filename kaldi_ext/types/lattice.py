"""Word lattices."""

from dataclasses import dataclass

import numpy as np

from kaldi_ext.arrays import Floats, Ints, offsets_of, ranges

FINAL = -1


@dataclass(frozen=True, eq=False)
class Lattice:
    """A compact lattice, as one array entry for each arc, in order of `source`.

    A final weight is an arc to FINAL, and comes before its state's other arcs. Arc a spans the
    frames of transition_ids[offsets[a] : offsets[a + 1]]. An empty lattice has start -1.
    """

    num_states: int
    start: int
    source: Ints
    target: Ints
    word: Ints
    graph_cost: Floats
    acoustic_cost: Floats
    offsets: Ints
    transition_ids: Ints

    @classmethod
    def linear(cls, transition_ids: Ints) -> "Lattice":
        """The lattice of one path without words or costs."""
        zero, free = np.zeros(1, np.int32), np.zeros(1, np.float32)
        offsets = offsets_of([len(transition_ids)])
        ids = transition_ids.astype(np.int32)
        return cls(1, 0, zero, zero + FINAL, zero, free, free, offsets, ids)

    @property
    def first_arcs(self) -> Ints:
        """Where the arcs of each state begin, as (states + 1,)."""
        return offsets_of(np.bincount(self.source, minlength=self.num_states))

    def select(self, arcs: Ints) -> "Lattice":
        """The same states with only these arcs, in this order."""
        sizes = np.diff(self.offsets)[arcs]
        return Lattice(
            self.num_states,
            self.start,
            self.source[arcs],
            self.target[arcs],
            self.word[arcs],
            self.graph_cost[arcs],
            self.acoustic_cost[arcs],
            offsets_of(sizes),
            self.transition_ids[ranges(self.offsets[arcs], sizes)],
        )
