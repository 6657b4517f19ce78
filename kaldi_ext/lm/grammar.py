"""N-gram models as graphs, Kaldi's G, and back."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.lm.model import (
    ABSENT,
    BOUNDARY,
    BOUNDARY_NAME,
    NgramModel,
    NgramTable,
    keys_of,
)
from kaldi_ext.types.fst import Arcs, Fst

UNIGRAM_STATE, START_STATE = 0, 1
MAX_ORDER = 10


class Grammar(NamedTuple):
    """An acceptor with a state for each history. A state's first arc, an epsilon, backs off.

    States are sorted by length, then by their backoff state, then by `oldest_words`: (states,).
    """

    fst: Fst
    oldest_words: Ints


class WordTable:
    """A graph's symbols, numbered without gaps, as the words of an n-gram model are."""

    def __init__(self, symbols: Mapping[int, str]) -> None:
        labels = sorted({0, *symbols})
        self._labels = np.array(labels)
        self.words = [BOUNDARY_NAME, *(symbols[label] for label in labels[1:])]

    def find(self, labels: Ints) -> Ints:
        """The number of each label, or ABSENT."""
        numbers = np.searchsorted(self._labels, labels).astype(np.int32)
        numbers[self._labels.take(numbers, mode="clip") != labels] = ABSENT
        return numbers

    def numbers(self, labels: Ints) -> Ints:
        numbers = self.find(labels)
        if (numbers == ABSENT).any():
            raise KaldiExtError("it has words that its table of words lacks")
        return numbers


def _costs(probs: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return -np.log(probs).astype(np.float32)


def _longest_states(model: NgramModel, states: list[Ints], rows: Ints) -> Ints:
    """The state of the longest history that each of (n, length) rows ends in."""
    if not rows.shape[1]:
        return np.full(len(rows), UNIGRAM_STATE, np.int32)
    indices = model.find(rows)
    found = np.append(states[rows.shape[1] - 1], np.int32(ABSENT))[indices]
    is_missing = found == ABSENT
    found[is_missing] = _longest_states(model, states, rows[is_missing, 1:])
    return found


def grammar_of(model: NgramModel) -> Grammar:
    """The G graph of an n-gram model. Its labels are the numbers of the model's words."""
    states: list[Ints] = []  # of each n-gram of each level, or ABSENT
    oldest_words = [np.array([ABSENT], np.int32)]
    parts = []
    num_states = 1
    for length, is_history in enumerate(model.are_histories(), 1):
        indices = np.flatnonzero(is_history)
        rows = model.rows(length, indices)
        parents = _longest_states(model, states, rows[:, 1:])
        order = np.argsort(keys_of(parents, rows[:, 0]))
        own = np.arange(num_states, num_states + len(order), dtype=np.int32)
        num_states += len(own)
        states.append(np.full(len(is_history), ABSENT, np.int32))
        states[-1][indices[order]] = own
        oldest_words.append(rows[order, 0])
        epsilons = np.zeros_like(own)
        costs = _costs(model.levels[length - 1].backoffs[indices[order]])
        parts.append(Arcs(own, epsilons, epsilons, costs, parents[order]))

    final_costs = np.full(num_states, np.inf, np.float32)
    for length, level in enumerate(model.levels, 1):
        source_of = states[length - 2] if length > 1 else np.array([UNIGRAM_STATE], np.int32)
        sources = source_of[level.histories]
        words = level.last_words
        costs = _costs(level.probs)
        is_end = words == BOUNDARY
        final_costs[sources[is_end]] = costs[is_end]
        kept = np.flatnonzero(~is_end & (level.probs > 0))
        rows = model.rows(length, kept)
        targets = _longest_states(model, states, rows[:, 1:] if length == model.order else rows)
        parts.append(Arcs(sources[kept], words[kept], words[kept], costs[kept], targets))
    fst = Fst.of_arcs(START_STATE, final_costs, Arcs.joined(*parts))
    return Grammar(fst, np.concatenate(oldest_words))


def ngrams_of_states(
    words: Sequence[str],
    histories: Sequence[tuple[Ints, Ints]],
    arcs: tuple[Ints, Ints, Floats],
    final_costs: Floats,
    backoff_costs: Floats,
) -> NgramModel:
    """The n-gram model of a backoff graph's states and arcs.

    histories: for each length from 0, the states (n,) and their words (n, length).
    arcs: the sources, words and costs of all but the backoff arcs. The costs are (states,).
    """
    finals = np.flatnonzero(final_costs < np.inf)
    sources = np.append(arcs[0], finals)
    labels = np.append(arcs[1], np.full(len(finals), BOUNDARY, np.int32))
    costs = np.append(arcs[2], final_costs[finals])
    if not (np.concatenate([costs, backoff_costs]) > -100).all():
        raise KaldiExtError("the grammar has costs that are no probabilities")
    tables = []
    for states, rows in histories:
        place_of = np.full(len(final_costs), ABSENT, np.int32)
        place_of[states] = np.arange(len(states))
        own = np.flatnonzero(place_of[sources] != ABSENT)
        ngrams = np.column_stack([rows[place_of[sources[own]]], labels[own]])
        tables.append(NgramTable.without_backoffs(ngrams, np.exp(-costs[own], dtype=float)))
        if rows.shape[1] > 1:  # a history has a place, even if it is no n-gram and none follows it
            tables.insert(0, NgramTable.without_backoffs(rows, np.full(len(rows), np.nan)))
    model = NgramModel.of_tables(words, tables)
    for length, (states, rows) in enumerate(histories[1:], 1):
        model.levels[length - 1].backoffs[model.find(rows)] = np.exp(-backoff_costs[states])
    return model


def ngrams_of_grammar(grammar: Fst, table: WordTable) -> NgramModel:
    """The n-gram model of a G from Kaldi's arpa2fst, in which arcs with no word back off."""
    arcs = grammar.arcs._replace(outputs=table.numbers(grammar.outputs))
    backoffs = arcs.select(arcs.outputs == 0)
    arcs = arcs.select(arcs.outputs != 0)
    roots = np.setdiff1d(np.arange(grammar.num_states), backoffs.sources)
    if len(roots) != 1 or len(backoffs.sources) != grammar.num_states - 1:
        raise KaldiExtError("it is no backoff n-gram model")

    # The shortest way to a state spells its history.
    histories = [(roots, np.zeros((1, 0), np.int32))]
    is_known = np.zeros(grammar.num_states, bool)
    is_known[[roots[0], grammar.start]] = True
    for length in range(1, MAX_ORDER + 1):
        previous, previous_rows = histories[-1]
        place_of = np.full(grammar.num_states, ABSENT)
        place_of[previous] = np.arange(len(previous))
        steps = arcs.select((place_of[arcs.sources] != ABSENT) & ~is_known[arcs.targets])
        states, firsts = np.unique(steps.targets, return_index=True)
        if len(states) < len(steps.targets):
            raise KaldiExtError("it is no backoff n-gram model")
        rows = np.column_stack(
            [previous_rows[place_of[steps.sources[firsts]]], steps.outputs[firsts]]
        )
        if length == 1 and grammar.start != roots[0]:
            states = np.append(states, grammar.start)
            rows = np.vstack([rows, np.array([BOUNDARY], np.int32)])
        if not len(states):
            break
        is_known[states] = True
        histories.append((states, rows))
    backoff_costs = np.zeros(grammar.num_states)
    backoff_costs[backoffs.sources] = backoffs.costs
    word_arcs = arcs.sources, arcs.outputs, arcs.costs
    return ngrams_of_states(table.words, histories, word_arcs, grammar.final_costs, backoff_costs)
