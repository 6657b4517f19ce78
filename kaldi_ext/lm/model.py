"""A backoff n-gram model, as a trie of sorted arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Bools, Floats, Ints

# The word 0 is <s> in a history and </s> at an n-gram's end. In a graph it is epsilon.
BOUNDARY = 0
BOUNDARY_NAME = "<eps>"
ABSENT = -1
_WORD_BITS = 32
_LEAST_MASS = 1e-6  # left over for backing off. Below it, the rounding of stored models rules


def keys_of(histories: Ints, words: Ints) -> Ints:
    return histories.astype(np.int64) << _WORD_BITS | words


class NgramLevel(NamedTuple):
    """The n-grams of one length, sorted. Each field is (n-grams,).

    A key holds the index of the history in the level below, and the last word.
    """

    keys: Ints
    probs: Floats
    backoffs: Floats

    @property
    def histories(self) -> Ints:
        return self.keys >> _WORD_BITS

    @property
    def last_words(self) -> Ints:
        return (self.keys & ((1 << _WORD_BITS) - 1)).astype(np.int32)

    def find(self, histories: Ints, words: Ints) -> Ints:
        """The index of each n-gram, or ABSENT."""
        if not len(self.keys):
            return np.full(len(words), ABSENT)
        keys = keys_of(histories, words)
        places = np.searchsorted(self.keys, keys)
        return np.where(self.keys.take(places, mode="clip") == keys, places, ABSENT)


class NgramTable(NamedTuple):
    """N-grams of one length in any order. rows: (n, length) of words.  probs, backoffs: (n,)."""

    rows: Ints
    probs: Floats
    backoffs: Floats

    @classmethod
    def without_backoffs(cls, rows: Ints, probs: Floats) -> "NgramTable":
        return cls(rows, probs, np.ones(len(rows)))


def _trie(num_words: int, row_sets: Sequence[Ints]) -> tuple[list[Ints], list[Ints]]:
    """The keys of each level, and where each set's rows lie in the level of their length.

    Every prefix of a row is in the trie, and so is every suffix of a row's history.
    """
    shorter = [rows[:, first:-1] for rows in row_sets for first in range(1, rows.shape[1] - 2)]
    all_sets = [*row_sets, *shorter]
    levels = [np.arange(num_words, dtype=np.int64)]
    places = [rows[:, 0] for rows in all_sets]
    for column in range(1, max(rows.shape[1] for rows in all_sets)):
        longer = [number for number, rows in enumerate(all_sets) if rows.shape[1] > column]
        keys = [keys_of(places[number], all_sets[number][:, column]) for number in longer]
        distinct, inverse = np.unique(np.concatenate(keys), return_inverse=True)
        levels.append(distinct)
        ends = np.cumsum([len(part) for part in keys])
        for number, part in zip(longer, np.split(inverse, ends[:-1]), strict=True):
            places[number] = part
    return levels, places[: len(row_sets)]


@dataclass(frozen=True, eq=False)
class NgramModel:
    """A backoff model. levels[k] has the n-grams of k + 1 words, and levels[0] every word."""

    words: Sequence[str]
    levels: Sequence[NgramLevel]

    @classmethod
    def of_tables(cls, words: Sequence[str], tables: Sequence[NgramTable]) -> "NgramModel":
        """Build a model. Of equal rows the later counts. A word with no unigram gets 0."""
        all_keys, places = _trie(len(words), [table.rows for table in tables])
        levels = [
            NgramLevel(keys, np.full(len(keys), np.nan), np.ones(len(keys))) for keys in all_keys
        ]
        levels[0].probs[:] = 0
        for table, place in zip(tables, places, strict=True):
            level = levels[table.rows.shape[1] - 1]
            level.probs[place] = table.probs
            level.backoffs[place] = table.backoffs
        model = cls(words, levels)
        for length, level in enumerate(levels[1:], 2):
            implied = np.flatnonzero(np.isnan(level.probs))
            lower_probs = model.probabilities(model.rows(length, implied)[:, 1:])
            level.probs[implied] = (
                levels[length - 2].backoffs[level.histories[implied]] * lower_probs
            )
        return model

    @property
    def order(self) -> int:
        return len(self.levels)

    def rows(self, length: int, indices: Ints | None = None) -> Ints:
        """(n, length): the words of these n-grams of a level, or of all."""
        if indices is None:
            indices = np.arange(len(self.levels[length - 1].keys))
        rows = np.empty((len(indices), length), np.int32)
        for column in reversed(range(length)):
            rows[:, column] = self.levels[column].last_words[indices]
            indices = self.levels[column].histories[indices]
        return rows

    def tables(self) -> list[NgramTable]:
        return [
            NgramTable(self.rows(length), level.probs, level.backoffs)
            for length, level in enumerate(self.levels, 1)
        ]

    def find(self, rows: Ints) -> Ints:
        """The index of each of (n, length) n-grams in its level, or ABSENT."""
        indices = rows[:, 0]
        for column in range(1, rows.shape[1]):
            indices = self.levels[column].find(indices, rows[:, column])
        return indices

    def probabilities(self, rows: Ints) -> Floats:
        """(n,): the probability of the last word of each of (n, length) rows, after the others."""
        rows = rows[:, -self.order :]
        length = rows.shape[1]
        if length == 1:
            return self.levels[0].probs[rows[:, 0]]
        histories = self.find(rows[:, :-1])
        indices = self.levels[length - 1].find(histories, rows[:, -1])
        is_listed = indices != ABSENT
        probs = np.empty(len(rows))
        probs[is_listed] = self.levels[length - 1].probs[indices[is_listed]]
        probs[~is_listed] = self.probabilities(rows[~is_listed, 1:])
        backs_off = ~is_listed & (histories != ABSENT)
        probs[backs_off] *= self.levels[length - 2].backoffs[histories[backs_off]]
        return probs

    def normalised(self, least_mass: float = _LEAST_MASS) -> "NgramModel":
        """The model with backoff weights that make each history's probabilities sum to one.

        Every history leaves `least_mass` or more to the words that it does not list.
        """
        unigrams = self.levels[0]
        levels = [unigrams._replace(probs=unigrams.probs / unigrams.probs.sum())]
        for length, level in enumerate(self.levels[1:], 2):
            lower_probs = NgramModel(self.words, levels).probabilities(self.rows(length)[:, 1:])
            histories = level.histories
            listed = np.bincount(histories, level.probs, len(levels[-1].keys))
            unlisted_below = 1 - np.bincount(histories, lower_probs, len(listed))
            can_back_off = unlisted_below > _LEAST_MASS**2
            wanted = np.where(can_back_off, np.minimum(listed, 1 - least_mass), 1)
            backoffs = np.where(can_back_off, 1 - wanted, _LEAST_MASS)
            backoffs[can_back_off] /= unlisted_below[can_back_off]
            levels[-1] = levels[-1]._replace(backoffs=backoffs)
            levels.append(level._replace(probs=level.probs * wanted[histories] / listed[histories]))
        levels[-1] = levels[-1]._replace(backoffs=np.ones(len(levels[-1].keys)))
        return NgramModel(self.words, levels)

    def over(self, words: Sequence[str]) -> "NgramModel":
        """The same n-grams, numbered by another list of words, which begins with the boundary.

        N-grams of words that it lacks are dropped: `normalised` then shares out their mass.
        """
        if list(words[: len(self.words)]) == list(self.words):
            extra = len(words) - len(self.words)
            unigrams = NgramLevel(
                np.arange(len(words), dtype=np.int64),
                np.append(self.levels[0].probs, np.zeros(extra)),
                np.append(self.levels[0].backoffs, np.ones(extra)),
            )
            return NgramModel(words, [unigrams, *self.levels[1:]])
        number_of = {word: number for number, word in enumerate(words)}
        numbers = np.array([number_of.get(word, ABSENT) for word in self.words], np.int32)
        tables = []
        for table in self.tables():
            rows = numbers[table.rows]
            is_kept = (rows != ABSENT).all(axis=1)
            tables.append(NgramTable(rows[is_kept], table.probs[is_kept], table.backoffs[is_kept]))
        return NgramModel.of_tables(words, tables)

    def are_histories(self) -> list[Bools]:
        """The n-grams of each level that need a state in a graph. <s> always does."""
        marks = [np.zeros(len(level.keys), bool) for level in self.levels]
        marks[0][BOUNDARY] = True
        for length in range(self.order, 1, -1):
            marks[length - 2][self.levels[length - 1].histories] = True
            own = self.rows(length, np.flatnonzero(marks[length - 1]))
            marks[length - 2][self.find(own[:, 1:])] = True
        return marks
