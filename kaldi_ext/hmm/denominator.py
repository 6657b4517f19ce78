"""The denominator graph of LF-MMI, a phone bigram, which also weights each numerator graph."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_ext.arrays import Bools, Floats, Ints
from kaldi_ext.graphs.supervision import START, SupervisionGraph
from kaldi_ext.graphs.transition_states import TransitionStates
from kaldi_ext.hmm.chain_hmm import Hmm

_BACKOFF_COUNT = 4.0  # phones' worth of unigram in each row of the bigram
_SMALLEST_GROUP = 8  # of phones, for which backing off saves time
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class PhoneBigram:
    """The phone language model of LF-MMI.

    probabilities: (phone limit, states), of each state after each phone. Row 0 is the start.
    backoff_weights: (phone limit,). A row has that multiple of a unigram where nothing was counted.
    """

    states: TransitionStates
    probabilities: Floats
    backoff_weights: Floats

    @classmethod
    def estimate(cls, states: TransitionStates, successors: Bools, counts: Floats) -> "PhoneBigram":
        """Estimate the bigram from (phone limit, phone limit) counts of pairs of phones.

        Whatever the graph allows keeps some probability, so the denominator has every path of
        every numerator. States of one phone that may follow the same phone share equally.
        """
        previous, state = np.nonzero(successors)
        phone = states.phones[state]
        variants = np.zeros(counts.shape)
        np.add.at(variants, (previous, phone), 1)
        backoff = _rows_to_one(np.where(variants > 0, counts.sum(axis=0) + 1, 0))
        seen = np.where(variants > 0, counts, 0)
        bigram = _rows_to_one(seen + _BACKOFF_COUNT * backoff)
        probabilities = np.zeros(successors.shape)
        probabilities[previous, state] = bigram[previous, phone] / variants[previous, phone]
        return cls(states, probabilities, _BACKOFF_COUNT / (seen.sum(axis=1) + _BACKOFF_COUNT))

    @cached_property
    def denominator(self) -> Hmm:
        """The denominator graph: a node for each state, and a junction for each phone.

        Phones with the same successors back off to one more junction. So the arcs grow with the
        pairs that occur, and not with all pairs, while each path keeps its probability.
        """
        rows = self.probabilities.copy()
        backoffs = np.zeros(len(rows), np.uint32)
        backoff_weights = np.zeros(len(rows))
        unigrams: list[Floats] = []
        for group in self._phones_with_same_successors():
            weights = self.backoff_weights[group, None]
            unigram = np.quantile(rows[group] / weights, 0.5, axis=0, method="lower")
            rest = rows[group] - weights * unigram
            rest[abs(rest) <= _ROUNDING * rows[group]] = 0
            if 2 * np.count_nonzero(rest) < np.count_nonzero(rows[group]):
                rows[group] = rest
                backoffs[group] = len(rows) + len(unigrams)
                backoff_weights[group] = weights[:, 0]
                unigrams.append(unigram)
        rows = np.vstack([rows, *unigrams])
        sources, targets = np.nonzero(rows)
        return Hmm(
            forward_pdfs=self.states.forward_pdfs.astype(np.uint32),
            loop_pdfs=self.states.loop_pdfs.astype(np.uint32),
            junctions=self.states.phones.astype(np.uint32),
            is_final=np.ones(len(self.states.phones), bool),
            sources=sources.astype(np.uint32),
            targets=targets.astype(np.uint32),
            weights=rows[sources, targets],
            backoffs=backoffs,
            backoff_weights=backoff_weights,
        )

    def _phones_with_same_successors(self) -> list[list[int]]:
        groups = defaultdict(list)
        for previous, row in enumerate(self.probabilities):
            groups[np.unique(self.states.phones[row > 0]).tobytes()].append(previous)
        return [group for key, group in groups.items() if key and len(group) >= _SMALLEST_GROUP]

    def numerator(self, supervision: SupervisionGraph) -> Hmm:
        """The numerator graph: the supervision's paths, weighted as in the denominator."""
        states = supervision.states
        phones = self.states.phones[states]
        previous = np.where(supervision.sources == START, 0, phones[supervision.sources])
        return Hmm(
            forward_pdfs=self.states.forward_pdfs[states].astype(np.uint32),
            loop_pdfs=self.states.loop_pdfs[states].astype(np.uint32),
            junctions=np.arange(1, len(states) + 1, dtype=np.uint32),
            is_final=supervision.is_final,
            sources=(supervision.sources - START).astype(np.uint32),
            targets=supervision.targets.astype(np.uint32),
            weights=self.probabilities[previous, states[supervision.targets]],
        )


def phone_pair_counts(utterances: Iterable[Ints], phone_limit: int) -> Floats:
    """(phone limit, phone limit) bigram counts. The phone 0 comes before each utterance."""
    counts = np.zeros((phone_limit, phone_limit))
    for phones in utterances:
        np.add.at(counts, (np.append(0, phones[:-1]), phones), 1)
    return counts


def _rows_to_one(matrix: Floats) -> Floats:
    return matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1e-300)
