"""Statistics for each phonetic context: what trees are grown from."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from kaldi_ext.arrays import Floats, Ints, add_rows


@dataclass(frozen=True, eq=False)
class ContextStats:
    """Statistics by phonetic context.

    contexts: (n, width + 1), distinct and sorted, as `Tree.lookup` takes them.
    sums: (n, any), a count and then whatever was added up.
    """

    contexts: Ints
    sums: Floats

    def __add__(self, other: "ContextStats") -> "ContextStats":
        return gather_contexts([(self.contexts, self.sums), (other.contexts, other.sums)])


def gather_contexts(pieces: Iterable[tuple[Ints, Floats]]) -> ContextStats:
    """Add up rows by context. Memory follows the number of distinct contexts, not of rows.

    Each piece is (n, width + 1) contexts and (n, any) rows.
    """
    index: dict[bytes, int] = {}
    sums = np.zeros((0, 1))
    width = 1
    for contexts, rows in pieces:
        if not len(rows):
            continue
        width = contexts.shape[1]
        changes = np.append(True, (contexts[1:] != contexts[:-1]).any(axis=1))
        keys = np.ascontiguousarray(contexts[changes], ">i4").view(f"V{4 * width}")
        slots = np.array([index.setdefault(key, len(index)) for key in keys.ravel().tolist()])
        if len(index) > len(sums):
            grown = np.zeros((2 * len(index), rows.shape[1]))
            grown[: len(sums)] = sums
            sums = grown
        add_rows(rows, slots[np.cumsum(changes) - 1], sums)
    ordered = sorted(index)  # big-endian bytes sort as their numbers do
    distinct = np.frombuffer(b"".join(ordered), ">i4").reshape(-1, width).astype(np.int32)
    return ContextStats(distinct, sums[[index[key] for key in ordered]])
