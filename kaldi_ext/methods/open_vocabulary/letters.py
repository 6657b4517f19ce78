"""The n-grams of letters, which run on across the ends of words."""

from collections import Counter
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from kaldi_ext.lexicon.word_pieces import are_continued
from kaldi_ext.lm.classes import estimate_class_ngrams
from kaldi_ext.lm.interpolation import interpolate
from kaldi_ext.lm.kneser_ney import Tokens, estimate_ngrams
from kaldi_ext.lm.model import NgramModel, NgramTable
from kaldi_ext.methods.open_vocabulary.alphabet import PieceAlphabet

Sentences = Sequence[Sequence[str]]
_ORDER = 7
_CLASS_ORDER = 3
_MOST_NGRAMS = 200_000
_MOST_LETTERS = 100_000  # to learn from, unless the distinct words alone have more
_LEAST_CLASS_WEIGHT = 0.1  # that is worth a larger graph
_MOST_PAIRS = 300_000
_PRIOR_STARTS = 10  # words' worth of the usual unigrams, among the letters that begin words


def _without_frequent_words(sentences: Sentences, alphabet: PieceAlphabet) -> Sentences:
    """The sentences, with only as many copies of any word as keep them within _MOST_LETTERS.

    A large text has its frequent words whole. The new ones are spelled more like its rare ones.
    """
    totals = Counter(chain.from_iterable(sentences))
    counts = np.array(list(totals.values()))
    lengths = np.array(list(map(alphabet.length, totals)))
    if counts @ lengths <= _MOST_LETTERS:
        return sentences
    most_copies = 1
    while np.minimum(counts, most_copies + 1) @ lengths <= _MOST_LETTERS:
        most_copies += 1
    copies: Counter[str] = Counter()

    def is_kept(word: str) -> bool:
        copies[word] += 1
        return copies[word] <= most_copies

    return [list(filter(is_kept, words)) for words in sentences]


def _pairs_within_words(model: NgramModel) -> NgramTable:
    """The bigrams after each piece that does not end a word, with all of its probability.

    If there are too many, only the likeliest pieces follow.
    """
    continued = np.flatnonzero(are_continued(model.words))
    likeliest = np.argsort(-model.levels[0].probs, kind="stable")[: _MOST_PAIRS // len(continued)]
    all_pairs = np.stack(np.meshgrid(continued, likeliest), axis=-1).reshape(-1, 2)
    seen = model.rows(2)
    pairs = np.unique(np.vstack([all_pairs, seen[np.isin(seen[:, 0], continued)]]), axis=0)
    probs = model.probabilities(pairs)
    return NgramTable.without_backoffs(pairs, probs / np.bincount(pairs[:, 0], probs)[pairs[:, 0]])


def _with_first_letters_as_unigrams(model: NgramModel, tokens: Tokens) -> NgramModel:
    """The model with the unigrams of a word's start, to which a whole word can back off.

    Within a word it no longer backs off so far, since a search takes any backoff that is cheaper.
    """
    unigrams = model.levels[0].probs
    first_letters = tokens.numbers[1:][~are_continued(model.words)[tokens.numbers[:-1]]]
    counts = np.bincount(first_letters, minlength=len(unigrams)) + _PRIOR_STARTS * unigrams
    starts = NgramTable.without_backoffs(model.rows(1), counts / counts.sum())
    tables = [*model.tables(), _pairs_within_words(model), starts]
    return NgramModel.of_tables(model.words, tables).normalised()


class LetterModels(NamedTuple):
    """Two models of the same `tokens`: of the letters, and of their classes without tones."""

    tokens: Tokens
    plain: NgramModel
    by_class: NgramModel

    @classmethod
    def estimate(cls, sentences: Sentences, alphabet: PieceAlphabet) -> "LetterModels":
        tokens = alphabet.spelled(_without_frequent_words(sentences, alphabet))
        plain = estimate_ngrams(tokens, _ORDER, _MOST_NGRAMS)
        return cls(tokens, plain, estimate_class_ngrams(tokens, alphabet.classes, _CLASS_ORDER))

    def mixed(self, class_weight: float) -> NgramModel:
        model = self.plain
        if class_weight >= _LEAST_CLASS_WEIGHT:
            model = interpolate(model, self.by_class, class_weight)
        return _with_first_letters_as_unigrams(model, self.tokens)
