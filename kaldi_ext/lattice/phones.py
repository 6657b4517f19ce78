"""Where phones begin. Finding that out also shows whether transition-ids fit a model."""

import inspect
from collections.abc import Callable

import numpy as np

from kaldi_ext.arrays import Bools, Ints, compiled
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.types.fst import Fst
from kaldi_ext.types.lattice import Lattice
from kaldi_ext.types.transitions import ANY_STATE, TransitionIds, TransitionModel

_NUM_WALKS = 20
_ARCS_OF_A_WALK = 200


def phone_starts(lattice: Lattice, transitions: TransitionModel) -> Bools:
    """Whether each of a sorted lattice's transition-ids is the first frame of a phone."""
    return _phone_starts(lattice, transitions, _follow_hmms)


def _phone_starts(
    lattice: Lattice, transitions: TransitionModel, follow: Callable[..., tuple[Bools, bool]]
) -> Bools:
    transitions.check_range(lattice.transition_ids)
    arcs = (lattice.source, lattice.target, lattice.offsets, lattice.transition_ids)
    for reordered in True, False:
        starts, fits = follow(transitions.ids, *arcs, lattice.num_states, reordered)
        if fits:
            return starts
    raise KaldiExtError(
        "its transition-ids do not follow the model's HMMs: it is from another system"
    )


@compiled
def _follow_hmms(
    ids: TransitionIds,
    source: Ints,
    target: Ints,
    offsets: Ints,
    string: Ints,
    num_states: int,
    reordered: bool,
) -> tuple[Bools, bool]:
    """Follow transition-ids through their HMMs, to find where phones begin.

    With Kaldi's reordering, a state's self-loops come after the transition that leaves it.
    """
    starts = np.zeros(len(string), np.bool_)
    arrived_by = np.zeros(num_states + 1, np.int32)  # the last transition taken; 0 at the start
    for arc in range(len(source)):
        last = arrived_by[source[arc]]
        for i in range(offsets[arc], offsets[arc + 1]):
            this = string[i]
            same_state = ids.tuple_index[this] == ids.tuple_index[last]
            if reordered and ids.is_self_loop[this]:
                if not same_state:
                    return starts, False
                continue
            if last == 0 or ids.is_final[last]:
                starts[i], fits = True, ids.can_start[this]
            elif ids.is_self_loop[last]:
                fits = same_state
            else:
                expected = ids.next_state[last]
                fits = ids.phone[this] == ids.phone[last] and (
                    expected in (ANY_STATE, np.int64(ids.hmm_state[this]))
                )
            if not fits:
                return starts, False
            last = this
        arrived_by[target[arc]] = last
    return starts, True


def check_graph_hmms(graph: Fst, transitions: TransitionModel) -> None:
    """Fail unless a decoding graph follows the model's HMMs, along random walks from its start.

    Labels beyond the model's transition-ids are passed over, as disambiguation symbols.
    """
    follow = inspect.unwrap(_follow_hmms)  # starting numba would take longer than all the walks
    random = np.random.default_rng(0)
    for _ in range(_NUM_WALKS):
        labels = graph.inputs[_random_walk(graph, random)]
        is_transition = (labels > 0) & (labels < len(transitions.log_probs))
        _phone_starts(Lattice.linear(labels[is_transition]), transitions, follow)


def _random_walk(graph: Fst, random: np.random.Generator) -> list[int]:
    """The arcs of a path from the start."""
    arcs: list[int] = []
    state = graph.start
    while len(arcs) < _ARCS_OF_A_WALK and graph.offsets[state] < graph.offsets[state + 1]:
        arcs.append(int(random.integers(graph.offsets[state], graph.offsets[state + 1])))
        state = graph.targets[arcs[-1]]
    return arcs


def phone_windows(
    alignment: Ints, transitions: TransitionModel, width: int, centre: int
) -> tuple[Ints, Ints]:
    """The (phones, width) window around each aligned phone, and the phone that each frame is in."""
    starts = phone_starts(Lattice.linear(alignment), transitions)
    phones = transitions.ids.phone[alignment[starts]]
    padded = np.concatenate([np.zeros(centre, np.int32), phones, np.zeros(width, np.int32)])
    return padded[np.arange(len(phones))[:, None] + np.arange(width)], np.cumsum(starts) - 1


def frame_contexts(alignment: Ints, transitions: TransitionModel, width: int, centre: int) -> Ints:
    """(frames, width + 1): each frame's phone window and pdf class, as `Tree.lookup` takes them."""
    windows, owner = phone_windows(alignment, transitions, width, centre)
    return np.column_stack([windows[owner], transitions.ids.pdf_class[alignment]])
