"""The classes that the network tells apart, and the weights of a hybrid over them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.trees.systems import class_of_phone, monophone_states
from kaldi_ext.types.transitions import TransitionModel


class Targets(NamedTuple):
    """The network's classes. class_of_id: (transition-ids,), from transition-id 1 on.
    phone_of_class: (classes,), the number of each class's phone set.
    """

    class_of_id: Ints
    phone_of_class: Ints

    def of_alignment(self, alignment: Ints) -> Ints:
        """(frames,): the class of each frame."""
        return self.class_of_id[alignment - 1]


def network_targets(
    transitions: TransitionModel, phone_sets: Sequence[Sequence[int]], kind: str
) -> Targets:
    """The network's classes of this `kind`, which is phones, phone-states or pdfs."""
    ids = transitions.ids
    if kind == "pdfs":
        return Targets(ids.pdf[1:], monophone_states(transitions, phone_sets).phones)
    phones = class_of_phone(phone_sets)[ids.phone[1:]]
    if kind == "phones":
        return Targets(phones, np.arange(len(phone_sets)))
    pairs = np.column_stack([phones, ids.pdf_class[1:]])
    distinct, classes = np.unique(pairs, axis=0, return_inverse=True)
    return Targets(classes.ravel(), distinct[:, 0].copy())


def hybrid_weights(outputs: Ints, num_classes: int) -> Floats:
    """(pdfs, classes) weights of a hybrid (eq. 4): each pdf takes its one of (pdfs,) `outputs`."""
    weights = np.zeros((len(outputs), num_classes), np.float32)
    weights[np.arange(len(outputs)), outputs] = 1
    return weights


def matched_hybrid_weights(counts: Floats, priors: Floats) -> Floats:
    """A hybrid's weights over outputs of unknown meaning: each pdf takes the one it uses most.

    counts: (pdfs, classes). A pdf without frames takes the (classes,) priors, and so prefers none.
    """
    weights = hybrid_weights(counts.argmax(axis=1), len(priors))
    weights[~counts.any(axis=1)] = priors
    return weights
