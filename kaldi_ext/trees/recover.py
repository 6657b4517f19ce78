"""A tree for a chain model, from the contexts in which its graph uses each state."""

from collections.abc import Callable, Sequence

import numpy as np

from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.graphs.contexts import UNSEEN
from kaldi_ext.graphs.transition_states import TransitionStates
from kaldi_ext.types.tree import NOWHERE, PDF_CLASS, Leaf, Node, Split, Table, Tree

_LEFT, _CENTRE, _RIGHT = range(3)
_BACKOFF = 1e-4  # the weight of a vote that knows one neighbour less


def recover_tree(seen: Ints, states: TransitionStates) -> Tree:
    """Build a decision tree that gives each context the state that a graph gives it.

    seen: (phones, left phones, right phones), the state of each triphone, or UNSEEN.
    The tree is of left biphones if the right phone never matters, and else of triphones.
    """
    highest = seen.max(axis=2, keepdims=True)
    is_biphone = ((seen == UNSEEN) | (seen == highest)).all()
    table = _filled(highest if is_biphone else seen, states)

    nodes: list[Node] = [Leaf(NOWHERE)]  # holds the root's place

    def add(node: Node) -> int:
        nodes.append(node)
        return len(nodes) - 1

    def of_state(state: int) -> int:
        pdfs = int(states.forward_pdfs[state]), int(states.loop_pdfs[state])
        return add(Table(PDF_CLASS, tuple(add(Leaf(pdf)) for pdf in pdfs)))

    def asking(key: int, answers: Sequence | Ints, branch: Callable) -> int:
        """A chain of questions about the phones of each answer. That of phone 0 is the rest."""
        _, firsts, groups = np.unique(answers, axis=0, return_index=True, return_inverse=True)
        node = branch(answers[0])
        for first in firsts[firsts > 0]:
            phones = np.flatnonzero(groups.ravel() == groups.ravel()[first])
            node = add(Split(key, tuple(phones.tolist()), (branch(answers[first]), node)))
        return node

    def of_phone(phone: int) -> int:
        # Kaldi counts the pdfs of a tree. States that no context has get left phones that are none.
        unused = np.setdiff1d(np.flatnonzero(states.phones == phone), table[phone])
        rows = np.vstack([table[phone], np.tile(unused[:, None], table.shape[2])])
        return asking(_LEFT, rows, lambda row: asking(_RIGHT, row, of_state))

    known = set(states.phones.tolist())
    branches = (of_phone(phone) if phone in known else NOWHERE for phone in range(len(table)))
    nodes[0] = Table(_CENTRE, tuple(branches))
    return Tree(2 if is_biphone else 3, _CENTRE, tuple(nodes))


def _filled(seen: Ints, states: TransitionStates) -> Ints:
    """The table with each unseen context given the commonest pdfs of its base phones' contexts."""
    base_of = np.zeros(states.phone_limit, np.int64)  # 0 is for the phone 0
    base_of[states.phones] = 1 + states.base_phones[states.forward_pdfs]
    right_base_of = base_of[: seen.shape[2]]
    pdf_pairs = np.column_stack([states.forward_pdfs, states.loop_pdfs])
    table = seen.copy()
    for base in np.unique(base_of[states.phones]):
        phones = np.flatnonzero(base_of == base)
        own_states = np.flatnonzero(np.isin(states.phones, phones))
        pair_of = np.zeros(len(states.phones), np.int64)
        pair_of[own_states] = np.unique(pdf_pairs[own_states], axis=0, return_inverse=True)[
            1
        ].ravel()
        places, lefts, rights = np.nonzero(seen[phones] != UNSEEN)
        pairs = pair_of[seen[phones[places], lefts, rights]]
        votes = np.zeros((pair_of.max() + 1, base_of.max() + 1, right_base_of.max() + 1))
        np.add.at(votes, (pairs, base_of[lefts], right_base_of[rights]), 1)
        votes = _with_backoff(votes)
        for phone in phones:
            candidates = np.flatnonzero(states.phones == phone)
            best = candidates[votes[pair_of[candidates]].argmax(axis=0)]
            guesses = best[np.ix_(base_of, right_base_of)]
            table[phone] = np.where(seen[phone] == UNSEEN, guesses, seen[phone])
    return table


def _with_backoff(votes: Floats) -> Floats:
    """(pdf pairs, left base phones, right base phones) votes, smoothed by those of less context."""
    one_side = votes.sum(axis=1, keepdims=True) + votes.sum(axis=2, keepdims=True)
    return votes + _BACKOFF * one_side + _BACKOFF**2 * votes.sum(axis=(1, 2), keepdims=True)
