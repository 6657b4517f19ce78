"""Phonetic decision trees."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Bools, Ints, compiled, inlined, offsets_of
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.types.transitions import MAX_PDF_CLASS, MAX_PHONE, Topology

PDF_CLASS = -1  # the key that asks about the pdf class; keys from 0 ask about the phone window
NOWHERE = -1  # a child or an answer that the tree lacks
MAX_CONTEXT_WIDTH = 15
_LEAF = -2
_MAX_QUESTION_TABLE = 1 << 28


class Leaf(NamedTuple):
    pdf: int


class Split(NamedTuple):
    """A question node: to the first child if the key's value is in `values`, else the second."""

    key: int
    values: tuple[int, ...]
    children: tuple[int, ...]


class Table(NamedTuple):
    """A table node, which goes to the child that the key's value numbers."""

    key: int
    children: tuple[int, ...]


Node = Leaf | Split | Table


class PackedTree(NamedTuple):
    """A tree as arrays, for compiled code."""

    key: Ints
    argument: Ints  # a leaf's pdf, a split's row of `questions`, or -1 for a table
    first_child: Ints
    children: Ints
    questions: Bools


@dataclass(frozen=True)
class Tree:
    """A phonetic decision tree.

    It maps a window of phones and a pdf class to a pdf. Children are indices; node 0 is the root.

    One pdf can sit at several leaves, because Kaldi merges leaves after splitting.
    """

    context_width: int
    central_position: int
    nodes: tuple[Node, ...]

    @cached_property
    def num_pdfs(self) -> int:
        return 1 + max(node.pdf for node in self.nodes if isinstance(node, Leaf))

    def lookup(self, contexts: Ints) -> Ints:
        """The pdf of each context, or -1.

        contexts: (n, context_width + 1), the phones (0 beyond the utterance), then the pdf class.
        """
        if contexts.ndim != 2 or contexts.shape[1] != self.context_width + 1:
            raise KaldiExtError(f"a context has {self.context_width} phones and a pdf class")
        return _lookup_all(self.packed, np.ascontiguousarray(contexts, np.int32))

    def reachable(self, topology: Topology) -> dict[tuple[int, int], set[int]]:
        """The pdfs that each (phone, pdf class) has in some context."""
        found = defaultdict(set)
        classes = {c for hmm in topology.hmms for state in hmm for c in state[:2] if c >= 0}
        pending = [(0, frozenset(topology.phones), frozenset(classes))]
        while pending:
            index, phones, pdf_classes = pending.pop()
            if index == NOWHERE or not phones or not pdf_classes:
                continue
            node = self.nodes[index]
            if isinstance(node, Leaf):
                for phone in phones:
                    for pdf_class in pdf_classes:
                        found[phone, pdf_class].add(node.pdf)
            elif node.key == self.central_position:
                pending += [(child, part, pdf_classes) for child, part in _parts(node, phones)]
            elif node.key == PDF_CLASS:
                pending += [(child, phones, part) for child, part in _parts(node, pdf_classes)]
            else:
                pending += [(child, phones, pdf_classes) for child in node.children]
        return found

    def grafted(self, branches: Mapping[int, list[Node]]) -> "Tree":
        """Put a branch, whose children count from its own root, in place of each pdf's leaves."""
        nodes, roots = list(self.nodes), {}
        for pdf, branch in branches.items():
            base = len(nodes) - 1
            moved = [
                node
                if isinstance(node, Leaf)
                else node._replace(children=tuple(base + child for child in node.children))
                for node in branch
            ]
            roots[pdf] = moved[0]
            nodes += moved[1:]
        for index, node in enumerate(self.nodes):
            if isinstance(node, Leaf):
                nodes[index] = roots.get(node.pdf, node)
        return Tree(self.context_width, self.central_position, tuple(nodes))

    def with_context(self) -> "Tree":
        """The same mapping, with triphone windows if it had no context."""
        if self.context_width > 1:
            return self
        nodes = (n if isinstance(n, Leaf) or n.key else n._replace(key=1) for n in self.nodes)
        return Tree(3, 1, tuple(nodes))

    def as_triphones(self) -> "Tree":
        """The same mapping, with triphone windows if it had no context or only a left one."""
        is_biphone = (self.context_width, self.central_position) == (2, 1)
        return Tree(3, 1, self.nodes) if is_biphone else self.with_context()

    @cached_property
    def packed(self) -> PackedTree:
        rows: dict[tuple[int, ...], int] = {}
        keys, arguments, sizes = [], [], []
        children: list[int] = []
        for node in self.nodes:
            if isinstance(node, Leaf):
                keys.append(_LEAF)
                arguments.append(node.pdf)
                sizes.append(0)
            else:
                keys.append(self.context_width if node.key == PDF_CLASS else node.key)
                is_split = isinstance(node, Split)
                arguments.append(rows.setdefault(node[1], len(rows)) if is_split else -1)
                sizes.append(len(node.children))
                children += node.children
        width = 1 + max((max(values) for values in rows if values), default=0)
        if width > max(MAX_PHONE, MAX_PDF_CLASS) + 1 or len(rows) * width > _MAX_QUESTION_TABLE:
            raise KaldiExtError("the tree's questions are too many, or name too large a phone")
        questions = np.zeros((len(rows), width), bool)
        for values, row in rows.items():
            questions[row, list(values)] = True
        return PackedTree(
            np.array(keys, np.int32),
            np.array(arguments, np.int32),
            offsets_of(sizes),
            np.array(children, np.int32),
            questions,
        )


def _parts(node: Split | Table, values: frozenset[int]) -> list[tuple[int, frozenset[int]]]:
    """Divide the values of a node's key among its children."""
    if isinstance(node, Table):
        return [(node.children[v], frozenset([v])) for v in values if v < len(node.children)]
    yes = values.intersection(node.values)
    return [(node.children[0], yes), (node.children[1], values - yes)]


@inlined
def find_pdf(tree: PackedTree, context: Ints) -> int:
    key, argument, first_child, children, questions = tree
    node = 0
    while node != NOWHERE and key[node] != _LEAF:
        branch, row = context[key[node]], argument[node]
        if row >= 0:
            branch = 0 if 0 <= branch < questions.shape[1] and questions[row, branch] else 1
        exists = 0 <= branch < first_child[node + 1] - first_child[node]
        node = children[first_child[node] + branch] if exists else NOWHERE
    return argument[node] if node != NOWHERE else NOWHERE


@compiled
def _lookup_all(tree: PackedTree, contexts: Ints) -> Ints:
    pdfs = np.empty(len(contexts), np.int32)
    for i in range(len(contexts)):
        pdfs[i] = find_pdf(tree, contexts[i])
    return pdfs
