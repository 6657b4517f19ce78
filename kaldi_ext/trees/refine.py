"""Split the leaves of a tree further, greedily by gain in likelihood."""

import heapq
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Bools, Floats, Ints, compiled, sum_rows
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.trees.contexts import ContextStats
from kaldi_ext.types.tree import PDF_CLASS, Leaf, Node, Split, Tree

VARIANCE_FLOOR = 0.01  # as in acc-tree-stats


class Criterion(IntEnum):
    """How a row of sums is modelled."""

    GAUSSIAN = 0  # a count, the frames, and their squares
    ENTROPY = 1  # a count, and counts of classes


@dataclass(frozen=True, eq=False)
class Refinement:
    """A tree with further splits.

    parents: (pdfs,), the old pdf of each new one. The first child keeps its parent's number.
    origins: (pdfs,), the earlier pdf that each was split off from. They are numbered in that order.
    sums: (pdfs, any), the statistics of each new pdf.
    gain: in log-likelihood per frame.
    """

    tree: Tree
    parents: Ints
    origins: Ints
    sums: Floats
    gain: float


class _Candidate(NamedTuple):
    loss: float  # minus the gain, so that the heap gives the best
    pdf: int
    column: int
    question: int
    node: int
    members: Ints


@compiled
def log_likelihood(sums: Floats, criterion: int) -> float:
    """The log-likelihood of one row of sums under its own best model, up to a constant."""
    count = sums[0]
    total = 0.0
    if count <= 0:
        return 0.0
    if criterion == Criterion.ENTROPY:
        for value in sums[1:]:
            total += value * np.log(value / count) if value > 0 else 0.0
        return total
    dim = len(sums) // 2
    product = 1.0
    for d in range(dim):
        variance = sums[1 + dim + d] / count - (sums[1 + d] / count) ** 2
        if variance < VARIANCE_FLOOR:
            total += variance / VARIANCE_FLOOR - 1
        product *= max(variance, VARIANCE_FLOOR)
        if d % 8 == 7 or d == dim - 1:  # one logarithm serves eight dimensions
            total += np.log(product)
            product = 1.0
    return -0.5 * count * total


@compiled
def _best_question(
    values: Ints, sums: Floats, members: Ints, questions: Bools, min_count: float, criterion: int
) -> tuple[float, int]:
    """The gain and index of the best question for the contexts in `members`, or index -1.

    values: (contexts,), the phone or pdf class that is asked about.
    questions: (questions, values), true for yes.
    """
    slot = np.full(questions.shape[1], -1)
    seen = np.empty(len(members), np.int64)
    num_seen = 0
    pooled = np.zeros((min(len(members), len(slot)), sums.shape[1]))
    total = np.zeros(sums.shape[1])
    for member in members:
        value = values[member]
        if slot[value] < 0:
            slot[value] = num_seen
            seen[num_seen] = value
            num_seen += 1
        for d in range(len(total)):
            pooled[slot[value], d] += sums[member, d]
            total[d] += sums[member, d]
    best_gain, best = 0.0, -1
    whole = log_likelihood(total, criterion)
    yes, no = np.empty_like(total), np.empty_like(total)
    for question in range(len(questions)):
        count = 0.0
        chosen = 0
        for k in range(num_seen):
            if questions[question, seen[k]]:
                count += pooled[k, 0]
                chosen += 1
        if not 0 < chosen < num_seen or min(count, total[0] - count) < min_count:
            continue
        yes[:] = 0
        for k in range(num_seen):
            if questions[question, seen[k]]:
                for d in range(len(yes)):
                    yes[d] += pooled[k, d]
        for d in range(len(yes)):
            no[d] = total[d] - yes[d]
        gain = log_likelihood(yes, criterion) + log_likelihood(no, criterion) - whole
        if best < 0 or gain > best_gain + 1e-6:  # rounding must not choose between equals
            best_gain, best = gain, question
    return best_gain, best


def _question_table(questions: Sequence[Collection[int]], largest: int) -> Bools:
    table = np.zeros((len(questions), 1 + max(largest, *map(max, questions), 0)), bool)
    for row, question in zip(table, questions, strict=True):
        row[list(question)] = True
    return table


def refine_tree(
    tree: Tree,
    stats: ContextStats,
    questions: Sequence[Collection[int]],
    max_leaves: int,
    min_count: float,
    context_free_phones: Collection[int] = (),
    criterion: Criterion = Criterion.GAUSSIAN,
) -> Refinement:
    """Split until there are `max_leaves` pdfs, or no split leaves `min_count` on both sides.

    `questions` are sets of phones. A pdf that sits at several leaves is split alike at all.
    """
    columns = np.ascontiguousarray(stats.contexts.T)
    pdfs = tree.lookup(stats.contexts)
    if (pdfs < 0).any():
        raise KaldiExtError("the tree has no pdf for a context in the alignments")
    phone_questions = _question_table([q for q in questions if q], int(columns[:-1].max()))
    class_questions = np.tri(columns[-1].max() + 1, dtype=bool)
    tables = [phone_questions] * tree.context_width + [class_questions]
    context_free = np.isin(columns[tree.central_position], list(context_free_phones))
    heap: list[_Candidate] = []

    def propose(pdf: int, node: int, members: Ints) -> None:
        asked: Sequence[int] = range(len(columns))
        if context_free[members].any():
            asked = (tree.central_position, tree.context_width)
        best = None
        for c in asked:
            gain, question = _best_question(
                columns[c], stats.sums, members, tables[c], float(min_count), int(criterion)
            )
            if question >= 0 and (best is None or gain > 1e-6 - best.loss):
                best = _Candidate(-gain, pdf, c, question, node, members)
        if best:
            heapq.heappush(heap, best)

    parents = list(range(tree.num_pdfs))
    origins = list(parents)
    branches: dict[int, list[Node]] = {}
    order = np.argsort(pdfs, kind="stable")
    for pdf, members in enumerate(np.split(order, np.searchsorted(pdfs[order], parents[1:]))):
        propose(pdf, 0, members)
    gain = 0.0
    while heap and len(parents) < max_leaves:
        loss, pdf, column, question, node, members = heapq.heappop(heap)
        branch = branches.setdefault(parents[pdf], [Leaf(pdf)])
        answers = tables[column][question]
        new_pdf = len(parents)
        child = len(branch)
        key = PDF_CLASS if column == tree.context_width else column
        branch[node] = Split(key, tuple(np.flatnonzero(answers).tolist()), (child, child + 1))
        branch += [Leaf(pdf), Leaf(new_pdf)]
        parents.append(parents[pdf])
        origins.append(pdf)
        yes = answers[columns[column][members]]
        pdfs[members[~yes]] = new_pdf
        propose(pdf, child, members[yes])
        propose(new_pdf, child + 1, members[~yes])
        gain -= loss
    sums = sum_rows(stats.sums, pdfs, len(parents))
    return Refinement(
        tree=tree.grafted(branches),
        parents=np.array(parents, np.int32),
        origins=np.array(origins, np.int32),
        sums=sums,
        gain=gain / sums[:, 0].sum(),
    )


def derive_questions(
    stats: ContextStats,
    centre: int,
    phone_sets: Sequence[Sequence[int]],
    criterion: Criterion = Criterion.GAUSSIAN,
) -> list[list[int]]:
    """Merge the phone sets bottom-up, least loss first. Every cluster on the way is a question.

    Like cluster-phones, this uses only the middle state of each phone that has one.
    """
    phones = stats.contexts[:, centre]
    classes = stats.contexts[:, -1]
    middle = (classes == 1) | ~np.isin(phones, phones[classes == 1])
    questions = [sorted(phone_set) for phone_set in phone_sets]
    sums = [stats.sums[middle & np.isin(phones, question)].sum(0) for question in questions]
    open_clusters: set[int] = set()
    heap: list[tuple[float, int, int]] = []

    def offer(new: int) -> None:
        for old in open_clusters:
            apart = sum(log_likelihood(sums[i], int(criterion)) for i in (old, new))
            together = log_likelihood(sums[old] + sums[new], int(criterion))
            heapq.heappush(heap, (apart - together, old, new))
        open_clusters.add(new)

    for index in range(len(questions)):
        offer(index)
    while len(open_clusters) > 2:
        _, a, b = heapq.heappop(heap)
        if {a, b} <= open_clusters:
            open_clusters -= {a, b}
            questions.append(sorted(questions[a] + questions[b]))
            sums.append(sums[a] + sums[b])
            offer(len(sums) - 1)
    return questions
