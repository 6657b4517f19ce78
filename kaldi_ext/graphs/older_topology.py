"""Chain models of the older topology (Kaldi's gen_topo_orig.py), restated in the present one.

Both give a phone one frame of a first pdf, and any number of frames of a second. The older does
it with two HMM states, so its transition model does not say which two pdfs go together. Only the
tree or a graph knows those pairs, which are the transition states.
"""

from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Ints, ranges
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.graphs.transition_states import chain_transitions
from kaldi_ext.types.fst import Arcs, Fst
from kaldi_ext.types.transitions import TransitionModel
from kaldi_ext.types.tree import Tree

# What a transition-id does: 2 x its HMM state + its arc. _OTHER is for the other labels.
_TO_SECOND, _ONE_FRAME, _LOOP, _LEAVE, _OTHER = range(5)
_NONE = -1


class ConvertedTopology(NamedTuple):
    """A model in the present topology, and its graph, which has no self-loops."""

    transitions: TransitionModel
    graph: Fst


def _present_model(older: TransitionModel, trans_states: Ints) -> TransitionModel:
    """The transition model for (n, 3) phones and pdf pairs. A pdf they lack gets any partner."""
    rows = [trans_states]
    for state in 0, 1:
        own, others = (older.tuples[older.tuples[:, 1] == s] for s in (state, 1 - state))
        if set(own[:, 0].tolist()) != set(others[:, 0].tolist()):
            raise KaldiExtError("the transition model lacks one of a phone's two states")
        used = set(map(tuple, trans_states[:, [0, 1 + state]].tolist()))
        unused = own[[(phone, pdf) not in used for phone, _, pdf, _ in own.tolist()]]
        partners = others[np.searchsorted(others[:, 0], unused[:, 0])]
        first, second = (unused, partners) if state == 0 else (partners, unused)
        rows.append(np.column_stack([unused[:, 0], first[:, 2], second[:, 2]]))
    return chain_transitions(np.insert(np.unique(np.concatenate(rows), axis=0), 1, 0, axis=1))


def restate_by_tree(older: TransitionModel, tree: Tree) -> TransitionModel:
    """The model in the present topology, by a tree of monophones or left biphones."""
    phones = older.topology.phones
    pairs = np.array([(left, phone) for left in [0, *phones] for phone in phones])
    windows = pairs[:, -tree.context_width :]
    pdfs = [tree.lookup(np.insert(windows, tree.context_width, c, axis=1)) for c in (0, 1)]
    trans_states = np.column_stack([pairs[:, 1], *pdfs])
    for state in 0, 1:
        known = set(map(tuple, older.tuples[older.tuples[:, 1] == state][:, [0, 2]].tolist()))
        if not known.issuperset(map(tuple, trans_states[:, [0, 1 + state]].tolist())):
            raise KaldiExtError("it is not the tree of the model")
    return _present_model(older, trans_states)


def _two_frame_paths(older: TransitionModel, graph: Fst) -> tuple[Arcs, Ints, int]:
    """The arcs of paths that give each phone two frames, and how many states they have.

    States within a phone are copied for each first HMM state that leads to them. So an arc that
    leaves a phone knows both. The array has (arcs, 2) of those transition states, or of _NONE.
    """
    ids = older.ids
    role_of = np.append(2 * ids.hmm_state + ids.arc_index, _OTHER).astype(np.int8)
    role_of[0] = _OTHER
    tuple_of = np.append(ids.tuple_index, _NONE)
    labels = np.minimum(graph.inputs, len(role_of) - 1)
    roles = role_of[labels]

    taken = np.flatnonzero((roles == _TO_SECOND) | (roles == _OTHER))
    sources = np.searchsorted(graph.offsets, taken, "right") - 1
    firsts = tuple_of[labels[taken]]
    num_states = graph.num_states
    parts, pairs = [], []
    for _ in range(graph.num_states + 1):
        leaves = roles[taken] == _LEAVE
        pairs.append(np.where(leaves, [firsts, tuple_of[labels[taken]]], _NONE).T)
        targets = graph.targets[taken].astype(np.int64)
        is_within = (firsts != _NONE) & ~leaves
        codes = targets[is_within] * len(older.tuples) + firsts[is_within]
        copies, numbers = np.unique(codes, return_inverse=True)
        targets[is_within] = num_states + numbers
        inputs = np.zeros(len(taken), np.int32)
        parts.append(Arcs(sources, inputs, graph.outputs[taken], graph.costs[taken], targets))
        if not len(copies):
            return Arcs.joined(*parts), np.concatenate(pairs), num_states

        states, firsts = np.divmod(copies, len(older.tuples))
        sizes = graph.offsets[states + 1] - graph.offsets[states]
        taken = ranges(graph.offsets[states], sizes)
        goes_on = np.isin(roles[taken], (_LEAVE, _OTHER))
        taken = taken[goes_on]
        sources = np.repeat(num_states + np.arange(len(copies)), sizes)[goes_on]
        firsts = np.repeat(firsts, sizes)[goes_on]
        num_states += len(copies)
    raise KaldiExtError("it has a cycle of epsilons within a phone")


def restate_by_graph(older: TransitionModel, graph: Fst) -> ConvertedTopology:
    """The model and its graph in the present topology. Disambiguation symbols become epsilons."""
    arcs, pairs, num_states = _two_frame_paths(older, graph)
    leaves = pairs[:, 0] != _NONE
    codes = pairs[leaves, 0].astype(np.int64) * len(older.tuples) + pairs[leaves, 1]
    distinct, pair_of_arc = np.unique(codes, return_inverse=True)
    first, second = (older.tuples[states] for states in np.divmod(distinct, len(older.tuples)))
    if not len(distinct) or (first[:, 0] != second[:, 0]).any():
        raise KaldiExtError("it is not a graph of the model")
    trans_states = np.column_stack([first[:, 0], first[:, 2], second[:, 2]])
    present = _present_model(older, trans_states)

    leaving_ids = (present.first_ids[:-1] + 1).tolist()
    label_of = dict(
        zip(map(tuple, present.tuples[:, [0, 2, 3]].tolist()), leaving_ids, strict=True)
    )
    arcs.inputs[leaves] = np.array([label_of[tuple(row)] for row in trans_states.tolist()])[
        pair_of_arc
    ]
    final_costs = np.append(graph.final_costs, np.full(num_states - graph.num_states, np.inf))
    return ConvertedTopology(present, Fst.of_arcs(graph.start, final_costs, arcs))
