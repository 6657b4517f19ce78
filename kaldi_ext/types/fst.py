"""A weighted graph, and what lookahead composition needs to know of it."""

from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Bools, Floats, Ints, offsets_of

ARC = np.dtype([("input", "<i4"), ("output", "<i4"), ("cost", "<f4"), ("target", "<i4")])


class Arcs(NamedTuple):
    """Arcs in any order. Each field is (arcs,)."""

    sources: Ints
    inputs: Ints
    outputs: Ints
    costs: Floats
    targets: Ints

    @classmethod
    def joined(cls, *parts: "Arcs") -> "Arcs":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def select(self, which: Bools | Ints) -> "Arcs":
        return Arcs(*(column[which] for column in self))


class Fst(NamedTuple):
    """A weighted FST. State s has the arcs offsets[s] to offsets[s + 1]. Label 0 is epsilon.

    A cost is a negated natural logarithm. A state that is not final has an infinite one.
    offsets: (states + 1,).  final_costs: (states,).  inputs, outputs, costs, targets: (arcs,).
    """

    start: int
    offsets: Ints
    final_costs: Floats
    inputs: Ints
    outputs: Ints
    costs: Floats
    targets: Ints

    @classmethod
    def of_records(cls, start: int, offsets: Ints, final_costs: Floats, records: Ints) -> "Fst":
        """An FST from (arcs,) records of ARC. All have the same types, so kernels compile once."""
        records = records.view()
        records.flags.writeable = False
        columns = (records[name] for name in ("input", "output", "cost", "target"))
        return cls(int(start), offsets, np.array(final_costs, np.float32), *columns)

    @classmethod
    def of_arcs(cls, start: int, final_costs: Floats, arcs: Arcs) -> "Fst":
        """An FST from arcs in any order. Each state's arcs get sorted by their outputs."""
        order = np.argsort(arcs.sources.astype(np.int64) << 32 | arcs.outputs, kind="stable")
        records = np.empty(len(order), ARC)
        for name, column in zip(("input", "output", "cost", "target"), arcs[1:], strict=True):
            records[name] = column[order]
        offsets = offsets_of(np.bincount(arcs.sources, minlength=len(final_costs)))
        return cls.of_records(start, offsets, final_costs, records)

    @property
    def num_states(self) -> int:
        return len(self.final_costs)

    @property
    def is_final(self) -> Bools:
        return self.final_costs < np.inf

    @property
    def arcs(self) -> Arcs:
        sources = np.repeat(np.arange(self.num_states, dtype=np.int32), np.diff(self.offsets))
        return Arcs(sources, self.inputs, self.outputs, self.costs, self.targets)


class Reachability(NamedTuple):
    """The outputs that can come next after each state, as sorted half-open intervals.

    `final_label` stands among them for a final state. offsets: (states + 1,).  intervals: (n, 2).
    """

    final_label: int
    offsets: Ints
    intervals: Ints
