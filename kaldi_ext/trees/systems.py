"""Systems that are not refinements: monophones, and leaves merged by their data."""

import heapq
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.trees.refine import Criterion, log_likelihood
from kaldi_ext.types.system import System
from kaldi_ext.types.transitions import NO_PDF, HmmState, Topology, TransitionModel
from kaldi_ext.types.tree import NOWHERE, PDF_CLASS, Leaf, Node, Table, Tree

MIN_TRANSITION_COUNT = 5.0  # these two are the defaults of gmm-est
TRANSITION_FLOOR = 0.01
_ONE_STATE = (HmmState(0, 0, ((0, 0.75), (1, 0.25))), HmmState(NO_PDF, NO_PDF, ()))


def update_transitions(transitions: TransitionModel, counts: Floats) -> TransitionModel:
    """Re-estimate transition probabilities from transition-id counts, floored as by `gmm-est`."""
    starts = transitions.first_ids[:-1] - 1
    sizes = np.diff(transitions.first_ids)

    def totals(values: Floats) -> Floats:
        return np.repeat(np.add.reduceat(values, starts), sizes)

    probs = counts[1:] + 1e-30
    for _ in range(3):
        probs = np.maximum(probs / totals(probs), TRANSITION_FLOOR)
    enough = totals(counts[1:]) >= MIN_TRANSITION_COUNT
    log_probs = np.append(0, np.where(enough, np.log(probs), transitions.log_probs[1:]))
    return TransitionModel(transitions.topology, transitions.tuples, log_probs.astype(np.float32))


def system_of(tree: Tree, topology: Topology) -> System:
    """The system of `tree`, with the topology's initial transition probabilities."""
    reachable = tree.reachable(topology)
    tuples = []
    probs = [1.0]
    for phone in topology.phones:
        for number, (forward_class, loop_class, arcs) in enumerate(topology[phone]):
            for forward in sorted(reachable.get((phone, forward_class), ())):
                loops = {forward} if loop_class == forward_class else reachable[phone, loop_class]
                for loop in sorted(loops):
                    tuples.append((phone, number, forward, loop))
                    probs += [probability for _, probability in arcs]
    log_probs = np.log(probs, dtype=np.float32)
    return System(tree, TransitionModel(topology, np.array(tuples, np.int32), log_probs))


def class_of_phone(phone_sets: Sequence[Sequence[int]]) -> Ints:
    """The number of each phone's set, indexed by phone."""
    classes = np.zeros(max(map(max, phone_sets)) + 1, np.int32)
    for number, phones in enumerate(phone_sets):
        classes[list(phones)] = number
    return classes


class Monophones(NamedTuple):
    """The number of each pdf's phone set, and of its monophone state. Both are (pdfs,)."""

    phones: Ints
    states: Ints


def monophone_states(
    transitions: TransitionModel, phone_sets: Sequence[Sequence[int]]
) -> Monophones:
    """Number the monophone states, each a phone set with a pdf class, from 0 without gaps."""
    ids = transitions.ids
    phones = np.zeros(transitions.num_pdfs, np.int32)
    phones[ids.pdf[1:]] = class_of_phone(phone_sets)[ids.phone[1:]]
    pdf_classes = np.zeros(transitions.num_pdfs, np.int32)
    pdf_classes[ids.pdf[1:]] = ids.pdf_class[1:]
    _, states = np.unique(phones * (pdf_classes.max() + 1) + pdf_classes, return_inverse=True)
    return Monophones(phones, states.astype(np.int32))


def phones_sharing_pdfs(transitions: TransitionModel) -> list[list[int]]:
    """The phones under each root of the tree, which are the lines of the lang's `sets.int`."""
    sets: list[tuple[set[int], set[int]]] = []  # phones, and their pdfs
    for phone in transitions.topology.phones:
        phones = {phone}
        pdfs = set(transitions.tuples[transitions.tuples[:, 0] == phone, 2:].ravel().tolist())
        for other in [other for other in sets if other[1] & pdfs]:
            sets.remove(other)
            phones |= other[0]
            pdfs |= other[1]
        sets.append((phones, pdfs))
    return sorted(sorted(phones) for phones, _ in sets)


def with_transitions_of(
    system: System, old: TransitionModel, counts: Floats, phone_sets: Sequence[Sequence[int]]
) -> System:
    """Estimate the transitions of each phone set's states from counts of the old transition-ids."""
    ids = system.transitions.ids
    sets = class_of_phone(phone_sets)
    state = old.ids.hmm_state
    arc = old.ids.arc_index
    if system.transitions.topology.hmms == (_ONE_STATE,):
        state = np.zeros_like(state)
        arc = np.where(old.ids.is_final, 1, 0)  # what does not leave the phone is the self-loop
    pooled = np.zeros((len(phone_sets), state.max() + 1, max(arc.max(), ids.arc_index.max()) + 1))
    np.add.at(pooled, (sets[old.ids.phone[1:]], state[1:], arc[1:]), counts[1:])
    own = pooled[sets[ids.phone[1:]], ids.hmm_state[1:], ids.arc_index[1:]]
    return System(system.tree, update_transitions(system.transitions, np.append(0, own)))


def monophone_system(
    topology: Topology, phone_sets: Sequence[Sequence[int]], one_state: bool
) -> System:
    """A system with a pdf for each pdf class of each phone set, in these HMMs or one-state ones."""
    if one_state:
        topology = Topology((_ONE_STATE,), dict.fromkeys(topology.phones, 0))
    nodes: list[Node] = [Leaf(NOWHERE)]
    roots = [NOWHERE] * (topology.phones[-1] + 1)
    num_pdfs = 0
    for phones in phone_sets:
        size = 1 + max(max(state[:2]) for phone in phones for state in topology[phone])
        for phone in phones:
            roots[phone] = len(nodes)
        nodes.append(Table(PDF_CLASS, tuple(range(len(nodes) + 1, len(nodes) + 1 + size))))
        nodes += map(Leaf, range(num_pdfs, num_pdfs + size))
        num_pdfs += size
    nodes[0] = Table(0, tuple(roots))
    return system_of(Tree(1, 0, tuple(nodes)), topology)


def merge_leaves(
    tree: Tree, sums: Floats, groups: Ints, num_leaves: int, criterion: Criterion
) -> tuple[Tree, Ints]:
    """Merge pdfs of one group, least loss of likelihood first, whatever their contexts.

    sums: (pdfs, any).  groups: (pdfs,).
    Returns the tree, and the new pdf of each old one.
    """
    sums = sums.copy()
    owner = np.arange(len(sums))
    fits = [log_likelihood(row, int(criterion)) for row in sums]
    members = {group: set(np.flatnonzero(groups == group).tolist()) for group in np.unique(groups)}
    version = np.zeros(len(sums), int)  # tells the heap's entries that a merge has outdated
    heap: list[tuple[float, int, int, int, int]] = []

    def offer(pdf: int) -> None:
        if others := sorted(members[groups[pdf]] - {pdf}):
            losses = [
                fits[pdf] + fits[o] - log_likelihood(sums[pdf] + sums[o], int(criterion))
                for o in others
            ]
            other = others[int(np.argmin(losses))]
            heapq.heappush(heap, (min(losses), pdf, other, version[pdf], version[other]))

    for pdf in range(len(sums)):
        offer(pdf)
    remaining = len(sums)
    while heap and remaining > num_leaves:
        _, pdf, other, seen, other_seen = heapq.heappop(heap)
        if seen != version[pdf]:
            continue
        if other_seen == version[other]:
            sums[pdf] += sums[other]
            fits[pdf] = log_likelihood(sums[pdf], int(criterion))
            owner[owner == other] = pdf
            members[groups[pdf]].remove(other)
            version[[pdf, other]] += 1
            remaining -= 1
        offer(pdf)
    merged = np.unique(owner, return_inverse=True)[1]
    return tree.grafted({old: [Leaf(new)] for old, new in enumerate(merged.tolist())}), merged
