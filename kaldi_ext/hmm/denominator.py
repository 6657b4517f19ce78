"""The denominator graph of LF-MMI, a phone bigram, which also weights each numerator graph."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kaldi_ext.arrays import Bools, Floats, Ints
from kaldi_ext.graphs.supervision import START, SupervisionGraph
from kaldi_ext.graphs.transition_states import TransitionStates
from kaldi_ext.hmm.chain_hmm import Hmm

_BACKOFF_COUNT = 4.0  # phones' worth of unigram in each row of the bigram


@dataclass(frozen=True, eq=False)
class PhoneBigram:
    """probabilities: (phone limit, units), of each unit after each phone. Row 0 is the start."""

    units: TransitionStates
    probabilities: Floats

    @classmethod
    def estimate(cls, units: TransitionStates, successors: Bools, counts: Floats) -> "PhoneBigram":
        """counts: (phone limit, phone limit), of pairs of phones.

        Whatever the graph allows keeps some probability, so the denominator has every path of
        every numerator. Units of one phone that may follow the same phone share equally.
        """
        previous, unit = np.nonzero(successors)
        phone = units.phones[unit]
        variants = np.zeros(counts.shape)
        np.add.at(variants, (previous, phone), 1)
        backoff = _rows_to_one(np.where(variants > 0, counts.sum(axis=0) + 1, 0))
        bigram = _rows_to_one(np.where(variants > 0, counts, 0) + _BACKOFF_COUNT * backoff)
        probabilities = np.zeros(successors.shape)
        probabilities[previous, unit] = bigram[previous, phone] / variants[previous, phone]
        return cls(units, probabilities)

    @cached_property
    def denominator(self) -> Hmm:
        """A node for each unit, and a junction for each phone."""
        sources, targets = np.nonzero(self.probabilities)
        return Hmm(
            forward_pdfs=self.units.forward_pdfs.astype(np.uint32),
            loop_pdfs=self.units.loop_pdfs.astype(np.uint32),
            junctions=self.units.phones.astype(np.uint32),
            is_final=np.ones(len(self.units.phones), bool),
            sources=sources.astype(np.uint32),
            targets=targets.astype(np.uint32),
            weights=self.probabilities[sources, targets],
        )

    def numerator(self, transcript: SupervisionGraph) -> Hmm:
        """The transcript's paths, each with the weight that it has in the denominator."""
        units = transcript.units
        phones = self.units.phones[units]
        previous = np.where(transcript.sources == START, 0, phones[transcript.sources])
        return Hmm(
            forward_pdfs=self.units.forward_pdfs[units].astype(np.uint32),
            loop_pdfs=self.units.loop_pdfs[units].astype(np.uint32),
            junctions=np.arange(1, len(units) + 1, dtype=np.uint32),
            is_final=transcript.is_final,
            sources=(transcript.sources - START).astype(np.uint32),
            targets=transcript.targets.astype(np.uint32),
            weights=self.probabilities[previous, units[transcript.targets]],
        )


def phone_pair_counts(utterances: Iterable[Ints], phone_limit: int) -> Floats:
    """(phone limit, phone limit). The phone 0 comes before each utterance's phones."""
    counts = np.zeros((phone_limit, phone_limit))
    for phones in utterances:
        np.add.at(counts, (np.append(0, phones[:-1]), phones), 1)
    return counts


def _rows_to_one(matrix: Floats) -> Floats:
    return matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1e-300)
