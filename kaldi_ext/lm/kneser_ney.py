"""Interpolated modified Kneser-Ney smoothing, after Chen and Goodman."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.lm.model import (
    BOUNDARY,
    BOUNDARY_NAME,
    NgramLevel,
    NgramModel,
    NgramTable,
    keys_of,
)

_FALLBACK_DISCOUNTS = np.array([0, 0.5, 1.0, 1.5])


class Tokens(NamedTuple):
    """Sentences in a row, as numbers into `words`. BOUNDARY stands before and after each."""

    words: Sequence[str]
    numbers: Ints

    @classmethod
    def of(cls, sentences: Iterable[Sequence[str]], words: Iterable[str] = ()) -> "Tokens":
        """Number the sentences' words, beginning with `words`. Empty sentences are passed over."""
        number_of = {word: n for n, word in enumerate(dict.fromkeys([BOUNDARY_NAME, *words]))}
        numbers = [BOUNDARY]
        for sentence in filter(None, sentences):
            numbers += [number_of.setdefault(word, len(number_of)) for word in sentence]
            numbers.append(BOUNDARY)
        return cls(list(number_of), np.array(numbers, np.int32))

    def history_lengths(self) -> Ints:
        """The length of each token's history within its sentence, counting <s>."""
        positions = np.arange(len(self.numbers), dtype=np.int32)
        last_boundary = np.maximum.accumulate(np.where(self.numbers == BOUNDARY, positions, 0))
        return np.append(np.int32(0), positions[1:] - last_boundary[:-1])

    def probabilities(self, model: NgramModel) -> Floats:
        """(tokens - 1,) probabilities of words and sentence ends, by a model of these numbers."""
        lengths = np.minimum(self.history_lengths() + 1, model.order)
        probs = np.empty(len(lengths))
        for length in range(1, model.order + 1):
            ends = np.flatnonzero(lengths == length)
            probs[ends] = model.probabilities(
                self.numbers[ends[:, None] + np.arange(1 - length, 1)]
            )
        return probs[1:]


class _Counted(NamedTuple):
    """The n-grams of one length: their keys, their counts, and their suffixes one level below."""

    keys: Ints
    counts: Ints
    suffixes: Ints


def _count(tokens: Tokens, order: int) -> list[_Counted]:
    num_words = len(tokens.words)
    counts = np.bincount(tokens.numbers[1:], minlength=num_words)
    levels = [_Counted(np.arange(num_words, dtype=np.int64), counts, np.zeros(num_words, np.int32))]
    history_lengths = tokens.history_lengths()
    ending_at = tokens.numbers.copy()  # the index of the n-gram that ends at each token
    for length in range(2, order + 1):
        ends = np.flatnonzero(history_lengths >= length - 1)
        keys, indices = np.unique(
            keys_of(ending_at[ends - 1], tokens.numbers[ends]), return_inverse=True
        )
        suffixes = np.empty(len(keys), np.int32)
        suffixes[indices] = ending_at[ends]
        ending_at[ends] = indices
        levels.append(_Counted(keys, np.bincount(indices), suffixes))
    return levels


def _discounts(counts: Ints) -> Floats:
    """(4,) discounts, for the counts 0, 1, 2 and above. Too little text gets fixed ones."""
    n = np.bincount(np.minimum(counts, 5), minlength=5)[1:5]
    if not n.all():
        return _FALLBACK_DISCOUNTS
    count = np.arange(1, 4)
    discounts = count - (count + 1) * n[0] / (n[0] + 2 * n[1]) * n[1:] / n[:-1]
    return np.append(0, discounts) if (discounts > 0).all() else _FALLBACK_DISCOUNTS


def _pruned(model: NgramModel, counted: list[_Counted], max_ngrams: int) -> NgramModel:
    """The model without its rarest n-grams beyond unigrams. Of equals, the longest go first."""
    ranks = [level.counts * len(counted) - length for length, level in enumerate(counted[1:])]
    if sum(map(len, ranks)) <= max_ngrams:
        return model
    highest_dropped = -np.partition(-np.concatenate(ranks), max_ngrams)[max_ngrams]
    tables = [NgramTable.without_backoffs(model.rows(1), model.levels[0].probs)]
    for length, rank in enumerate(ranks, 2):
        kept = np.flatnonzero(rank > highest_dropped)
        probs = model.levels[length - 1].probs[kept]
        tables.append(NgramTable.without_backoffs(model.rows(length, kept), probs))
    return NgramModel.of_tables(model.words, tables).normalised()


def estimate_ngrams(
    tokens: Tokens, order: int = 3, max_ngrams: int | None = None, covers_unseen: bool = True
) -> NgramModel:
    """Estimate a Kneser-Ney model.

    `covers_unseen` gives a probability even to those of `tokens.words` that no sentence has.
    """
    counted = _count(tokens, order)
    is_covered = (counted[0].counts > 0) | covers_unseen
    levels: list[NgramLevel] = []
    lower_probs = np.array([1 / np.count_nonzero(is_covered)])
    for length, (keys, counts, suffixes) in enumerate(counted, 1):
        if length < order:
            # Count the words that come before an n-gram. None can, if it begins with <s>.
            contexts = np.bincount(counted[length].suffixes, minlength=len(keys))
            counts = np.where(contexts > 0, contexts, counts)
        level = NgramLevel(keys, np.empty(len(keys)), np.ones(len(keys)))
        histories = level.histories
        discounts = _discounts(counts)[np.minimum(counts, 3)]
        totals = np.bincount(histories, counts, len(lower_probs))
        freed = np.bincount(histories, discounts, len(lower_probs))
        backoffs = np.divide(freed, totals, out=np.ones(len(totals)), where=totals > 0)
        level.probs[:] = (counts - discounts) / np.maximum(totals, 1)[histories]
        level.probs[:] += backoffs[histories] * lower_probs[suffixes]
        if levels:
            levels[-1].backoffs[:] = backoffs
        else:
            level.probs[~is_covered] = 0
        levels.append(level)
        lower_probs = level.probs
    model = NgramModel(tokens.words, levels)
    return model if max_ngrams is None else _pruned(model, counted, max_ngrams)
