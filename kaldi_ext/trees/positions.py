"""Splitting each pdf of a tree by its phone's position in a word."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Ints
from kaldi_ext.types.system import System
from kaldi_ext.types.tree import Leaf, Node, Split


class PositionSplit(NamedTuple):
    """A system in which each pdf has one position. parents, positions: (pdfs,)."""

    system: System
    parents: Ints
    positions: Ints


def split_by_position(system: System, position_of_phone: Ints) -> PositionSplit:
    """Give each pdf a child for each position of the phones that have it.

    The children are numbered in their parents' order. So every transition-id keeps its meaning,
    and the old system's graphs, lattices and alignments are also the new one's.
    """
    tree = system.tree
    positions_of_pdf = defaultdict(set)
    for (phone, _), pdfs in tree.reachable(system.transitions.topology).items():
        for pdf in pdfs:
            positions_of_pdf[pdf].add(int(position_of_phone[phone]))

    children: list[tuple[int, int]] = []
    branches = {}
    for pdf, positions in sorted(positions_of_pdf.items()):
        branch: list[Node] = []
        for position in sorted(positions):
            if position != max(positions):
                phones = tuple(np.flatnonzero(position_of_phone == position).tolist())
                answers = len(branch) + 1, len(branch) + 2
                branch.append(Split(tree.central_position, phones, answers))
            branch.append(Leaf(len(children)))
            children.append((pdf, position))
        branches[pdf] = branch
    parents, child_positions = np.array(children, np.int32).T
    return PositionSplit(system.refined(tree.grafted(branches), parents), parents, child_positions)
