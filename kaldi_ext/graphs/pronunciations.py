"""A graph of pronunciations from a lexicon and a tree, for models that come without one."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from kaldi_ext.arrays import Ints
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.graphs.transition_states import TransitionStates
from kaldi_ext.types.fst import Arcs, Fst
from kaldi_ext.types.tree import Tree


def _labels(tree: Tree, units: TransitionStates) -> Ints:
    """(phone limit, phone limit): the transition-id that begins each phone after each phone."""
    if (tree.context_width, tree.central_position) not in [(1, 0), (2, 1)]:
        raise KaldiExtError("its context is more than the left phone, which only a graph serves")
    phones = np.unique(units.phones)
    pairs = np.array([(left, phone) for left in [0, *phones] for phone in phones])
    label_of_unit = np.flatnonzero(units.of_label >= 0)
    labels = np.zeros((units.phone_limit, units.phone_limit), np.int32)
    labels[*pairs.T] = label_of_unit[units.in_windows(tree, pairs[:, -tree.context_width :])]
    return labels


def pronunciation_graph(
    tree: Tree, units: TransitionStates, entries: Iterable[tuple[int, Sequence[int]]], silence: int
) -> Fst:
    """The paths of an HCL without self-loops. An entry is a word and its phones.

    `silence` may come between words. With L for the phone limit, a state p below L lies between
    words, after the phone p. The state L + p lies after the first phone p of a word.
    """
    labels = _labels(tree, units).tolist()
    limit = units.phone_limit
    after_pause = 2 * limit
    num_states = after_pause + 1
    arcs = []  # source, input, output, target
    first_phones = set()
    last_phones = {0}
    for word, phones in entries:
        first_phones.add(phones[0])
        last_phones.add(phones[-1])
        state = limit + phones[0]
        for left, phone in pairwise(phones):
            arcs.append((state, labels[left][phone], 0, num_states))
            state = num_states
            num_states += 1
        arcs.append((state, 0, word, phones[-1]))
    for left in sorted(last_phones):
        arcs.append((left, labels[left][silence], 0, after_pause))
        arcs += [(left, labels[left][phone], 0, limit + phone) for phone in sorted(first_phones)]
    for phone in sorted(first_phones):
        arcs.append((after_pause, labels[silence][phone], 0, limit + phone))

    sources, inputs, outputs, targets = np.array(arcs, np.int32).T
    final_costs = np.full(num_states, np.inf)
    final_costs[[*last_phones, after_pause]] = 0
    return Fst.of_arcs(0, final_costs, Arcs(sources, inputs, outputs, np.zeros(len(arcs)), targets))
