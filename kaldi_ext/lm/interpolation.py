"""Mixing a user's text and phrases into an n-gram model. All share one numbering of words."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Bools, Floats, Ints
from kaldi_ext.lm.kneser_ney import Tokens, estimate_ngrams
from kaldi_ext.lm.model import ABSENT, BOUNDARY, NgramModel, NgramTable

_Masses = dict[tuple[int, ...], float]
_FOLDS = 10
_ENOUGH_HELD_OUT = 5000  # tokens
_EM_STEPS = 50
_GOES_ON = 0.8  # the chance that a phrase, once begun, takes its next word
_LEAST_ROOM = 0.1  # the share of the phrases' probability that every history leaves them
_ENDS_SENTENCE = 0.9  # the chance that a phrase which began a sentence also ends it


def interpolate(base: NgramModel, own: NgramModel, weight: float | Floats) -> NgramModel:
    """Mix two models, giving `own` the `weight`. The mixture is exact on the n-grams of either.

    weight: one for all, or (words,), by the last word of a history. Unigrams take the boundary's.
    """
    weights = np.broadcast_to(weight, len(base.words))
    tables = [*base.tables(), *own.tables()]
    union = NgramModel.of_tables(base.words, tables)
    for length, level in enumerate(union.levels, 1):
        rows = union.rows(length)
        share = weights[rows[:, -2] if length > 1 else BOUNDARY]
        level.probs[:] = (1 - share) * base.probabilities(rows) + share * own.probabilities(rows)
    return union.normalised()


def best_weight(base_probs: Floats, own_probs: Floats) -> float:
    """The weight of `own_probs` that makes the same tokens likeliest, by EM."""
    is_possible = base_probs + own_probs > 0
    base_probs, own_probs = base_probs[is_possible], own_probs[is_possible]
    weight = 0.5
    for _ in range(_EM_STEPS if len(own_probs) else 0):
        own_share = weight * own_probs
        weight = float(np.mean(own_share / (own_share + (1 - weight) * base_probs)))
    return weight


def _sentence_hashes(tokens: Tokens) -> Ints:
    """(tokens - 1,): for each token after the first, a hash of its sentence."""
    numbers = tokens.numbers[1:].astype(np.int64)
    places = tokens.history_lengths()[1:]
    terms = (numbers * 1_000_003 + places) ** 2 % 2_147_483_647
    starts = np.flatnonzero(places == 1)
    return np.repeat(np.add.reduceat(terms, starts), np.diff(starts, append=len(numbers)))


def _folds(tokens: Tokens, trusts_repeats: bool) -> Iterator[Bools]:
    """Which tokens to hold out in turn."""
    is_first = tokens.numbers[:-1] == BOUNDARY
    names = np.cumsum(is_first) if trusts_repeats else _sentence_hashes(tokens)
    distinct, sentence_of = np.unique(names, return_inverse=True)
    held_out = 0
    for fold in range(min(_FOLDS, len(distinct)) if len(distinct) > 1 else 0):
        is_held_out = sentence_of % _FOLDS == fold
        yield is_held_out
        held_out += int(np.count_nonzero(is_held_out))
        if held_out >= _ENOUGH_HELD_OUT:
            return


def cross_validated_weight(
    base: NgramModel, tokens: Tokens, order: int, trusts_repeats: bool = False
) -> float:
    """The best weight for a model of `tokens`, on sentences that were held out of it.

    A sentence's repeats are held out with it, unless `trusts_repeats`: in transcripts they tell
    how often it is said, but in other text they may be mere copies.
    """
    base_probs, own_probs = [np.zeros(0)], [np.zeros(0)]
    for is_held_out in _folds(tokens, trusts_repeats):
        training = tokens._replace(numbers=tokens.numbers[np.append(True, ~is_held_out)])
        test = tokens._replace(numbers=tokens.numbers[np.append(True, is_held_out)])
        base_probs.append(test.probabilities(base))
        own_probs.append(test.probabilities(estimate_ngrams(training, order, covers_unseen=False)))
    return best_weight(np.concatenate(base_probs), np.concatenate(own_probs))


class Phrase(NamedTuple):
    """Words, the chance that they come at any place, and the chance that a sentence begins so."""

    words: tuple[int, ...]
    anywhere: float
    at_start: float


def _expected_counts(phrases: Iterable[Phrase], order: int) -> tuple[_Masses, _Masses]:
    """How often the phrases give each n-gram, and how often they reach each history."""
    ngrams: _Masses = defaultdict(float)
    histories: _Masses = defaultdict(float)
    for words, anywhere, at_start in phrases:
        for row, first, mass in (words, 0, anywhere), ((BOUNDARY, *words, BOUNDARY), 1, at_start):
            for place in range(first, len(row) if mass else 0):
                ngram = row[max(0, place + 1 - order) : place + 1]
                histories[ngram[:-1]] += mass
                if place > first:
                    mass *= _ENDS_SENTENCE if row[place] == BOUNDARY else _GOES_ON
                ngrams[ngram] += mass
    return ngrams, histories


def _chance_of(model: NgramModel, histories: Ints) -> Floats:
    """(n,): how often the model itself reaches each of (n, length) histories."""
    chances = np.ones(len(histories))
    for end in range(1, histories.shape[1] + 1):
        is_start = histories[:, end - 1] == BOUNDARY
        chances *= np.where(is_start, 1, model.probabilities(histories[:, :end]))
    return chances


def add_phrases(model: NgramModel, phrases: Sequence[Phrase]) -> NgramModel:
    """Merge the phrases' expected counts with the model's, in the histories that they touch.

    Elsewhere a phrase is reached by backing off, as a rare word of the model is.
    """
    order = max(model.order, 2)
    ngrams, reached = _expected_counts(phrases, order)
    tables = model.tables()
    for length in range(1, order + 1):
        own = [ngram for ngram in ngrams if len(ngram) == length]
        if not own:
            continue
        rows = np.array(own, np.int32)
        counts = np.array([ngrams[ngram] for ngram in own])
        histories, history_of = np.unique(rows[:, :-1], axis=0, return_inverse=True)
        history_of = history_of.ravel()
        totals = _chance_of(model, histories)
        is_inside_phrase = (histories != BOUNDARY).any(axis=1)
        totals += is_inside_phrase * [reached[tuple(row)] for row in histories.tolist()]
        kept_shares = 1 - np.bincount(history_of, counts) / totals
        if length <= model.order:
            level = model.levels[length - 1]
            places = model.find(histories) if length > 1 else np.zeros(1, int)
            scales = np.ones(len(model.levels[length - 2].keys) if length > 1 else 1)
            scales[places[places != ABSENT]] = kept_shares[places != ABSENT]
            scaled = level.probs * scales[level.histories]
            tables[length - 1] = tables[length - 1]._replace(probs=scaled)
        probs = kept_shares[history_of] * model.probabilities(rows) + counts / totals[history_of]
        tables.append(NgramTable.without_backoffs(rows, probs))
    anywhere = sum(phrase.anywhere for phrase in phrases)
    return NgramModel.of_tables(model.words, tables).normalised(_LEAST_ROOM * anywhere)
