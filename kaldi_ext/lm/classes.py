"""Class n-grams, after Brown et al. (1992), written out as n-grams of the classes' members."""

import numpy as np

from kaldi_ext.arrays import Floats, Ints, ranges
from kaldi_ext.lm.kneser_ney import Tokens, estimate_ngrams
from kaldi_ext.lm.model import NgramModel, NgramTable

_PRIOR_COUNT = 0.5  # of each member of a class
_LEAST_CHANCE = 1e-5  # of an n-gram that is written out, so a level has at most its inverse


def _member_rows(rows: Ints, chances: Floats, classes: Ints, shares: Floats) -> Ints:
    """(n, length): the likely n-grams of words, from n-grams of classes and their chances."""
    members = np.argsort(classes, kind="stable")
    sizes = np.bincount(classes)
    firsts = np.cumsum(sizes) - sizes
    for column in range(rows.shape[1]):
        counts = sizes[rows[:, column]]
        places = ranges(firsts[rows[:, column]], counts)
        rows = np.repeat(rows, counts, axis=0)
        rows[:, column] = members[places]
        chances = np.repeat(chances, counts) * shares[rows[:, column]]
        is_likely = chances >= _LEAST_CHANCE
        rows, chances = rows[is_likely], chances[is_likely]
    return rows


def estimate_class_ngrams(tokens: Tokens, classes: Ints, order: int) -> NgramModel:
    """A model in which a word has the probability of its class, times its share of that class.

    classes: (words,), numbered without gaps. The boundary is alone in class 0.
    """
    counts = np.bincount(tokens.numbers, minlength=len(classes)) + _PRIOR_COUNT
    shares = counts / np.bincount(classes, counts)[classes]
    names = list(map(str, range(classes.max() + 1)))
    of_classes = estimate_ngrams(Tokens(names, classes[tokens.numbers]), order)
    chances = np.bincount(classes, counts) / counts.sum()
    all_rows = [np.arange(len(classes), dtype=np.int32)[:, None]]
    for length, level in enumerate(of_classes.levels[1:], 2):
        chances = chances[level.histories] * level.probs
        all_rows.append(_member_rows(of_classes.rows(length), chances, classes, shares))
    tables = [
        NgramTable.without_backoffs(
            rows, of_classes.probabilities(classes[rows]) * shares[rows[:, -1]]
        )
        for rows in all_rows
    ]
    return NgramModel.of_tables(tokens.words, tables).normalised()
