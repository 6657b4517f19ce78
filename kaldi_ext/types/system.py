"""A tree together with the transition model that was built from it."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from kaldi_ext.arrays import Ints, ranges
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.types.transitions import TransitionModel
from kaldi_ext.types.tree import Tree


@dataclass(frozen=True, eq=False)
class System:
    """Everything that gives transition-ids their meaning."""

    tree: Tree
    transitions: TransitionModel

    def check(self) -> None:
        """Fail unless the tree and the transition model give each phone state the same pdfs."""
        tuples, classes = self.transitions.tuples, self.transitions.classes
        in_model: dict[tuple[int, int], set[int]] = {}
        for (phone, _, *pdfs), pdf_classes in zip(tuples.tolist(), classes.tolist(), strict=True):
            for pdf, pdf_class in zip(pdfs, pdf_classes, strict=True):
                in_model.setdefault((phone, pdf_class), set()).add(pdf)
        in_tree = self.tree.reachable(self.transitions.topology)
        for (phone, pdf_class), found in in_model.items():
            # Kaldi lists only the pdfs that really occur for chain models, which can be fewer.
            allowed = in_tree[phone, pdf_class]
            if found != allowed and (self.transitions.topology.is_plain or not found <= allowed):
                raise KaldiExtError(
                    f"the tree and the model are from different systems: they give phone {phone},"
                    f" pdf class {pdf_class} different pdfs"
                )

    def same_as(self, other: "System") -> bool:
        """Whether each context has the same transition-ids in both."""
        return self.tree == other.tree and self.transitions.same_ids_as(other.transitions)

    def refined(self, tree: Tree, parents: Ints) -> "System":
        """The system of a `tree` whose pdfs split ours. States keep their parents' transitions."""
        old = self.transitions
        reachable = tree.reachable(old.topology)
        children: dict[tuple[int, int, int], list[int]] = {}
        for (phone, pdf_class), pdfs in reachable.items():
            for pdf in pdfs:
                children.setdefault((phone, pdf_class, int(parents[pdf])), []).append(pdf)
        rows = []
        for index, (phone, state, forward, loop) in enumerate(old.tuples.tolist()):
            forward_class, loop_class = old.classes[index].tolist()
            forwards = children[phone, forward_class, forward]
            if forward_class == loop_class:
                rows += [(phone, state, pdf, pdf, index) for pdf in forwards]
            else:
                pairs = product(forwards, children[phone, loop_class, loop])
                rows += [(phone, state, *pair, index) for pair in pairs]
        table = np.array(sorted(rows), np.int32)
        inherited = ranges(old.first_ids[table[:, 4]], np.diff(old.first_ids)[table[:, 4]])
        log_probs = old.log_probs[np.append(0, inherited)]
        return System(tree, TransitionModel(old.topology, table[:, :4].copy(), log_probs))
