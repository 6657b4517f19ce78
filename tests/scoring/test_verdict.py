import itertools

import numpy as np
import pytest

from kaldi_ext.scoring import readings
from kaldi_ext.scoring.readings import GAP, best_reading, readings_of, word_pairs
from kaldi_ext.scoring.significance import bootstrap_rates
from kaldi_ext.scoring.verdict import Scorecard, judge
from kaldi_ext.scoring.wer import sentence_errors

YEAR = [("nineteen", "oh", "five"), ("one", "thousand", "nine", "hundred", "five")]


def verdicts(references, systems):
    return judge([Scorecard(references, hypotheses) for hypotheses in systems])


def some_words(random, most):
    return tuple(random.choice(list("abc"), random.integers(most + 1)).tolist())


def test_the_best_reading_is_the_first_of_the_best_among_all():
    random = np.random.default_rng(0)
    for _ in range(200):
        reference = [
            "a" if random.random() < 0.3 else [some_words(random, 3) for _ in range(3)]
            for _ in range(random.integers(5))
        ]
        heard = some_words(random, 8)
        every = (sum(choice, ()) for choice in itertools.product(*map(readings_of, reference)))
        expected = min(every, key=lambda words: sentence_errors(words, heard).errors)
        assert best_reading(reference, heard) == expected


def test_long_texts_are_paired_in_halves_with_no_more_errors(monkeypatch):
    monkeypatch.setattr(readings, "_MOST_CELLS", 6)
    random = np.random.default_rng(1)
    for _ in range(50):
        spoken, heard = some_words(random, 30), some_words(random, 30)
        pairs = word_pairs(spoken, heard)
        assert tuple(word for word, _ in pairs if word != GAP) == spoken
        assert tuple(word for _, word in pairs if word != GAP) == heard
        assert sum(a != b for a, b in pairs) == sentence_errors(spoken, heard).errors


def test_each_system_is_scored_by_the_reading_that_suits_it():
    references = {f"u{number}": ["in", YEAR] for number in range(8)}
    wrong = dict.fromkeys(references, ("in", "ninety", "oh", "five"))
    right = dict.fromkeys(references, ("in", *YEAR[1]))
    first, second = verdicts(references, [wrong, right])
    assert (first.total.errors, first.total.words, first.outcome) == (8, 32, "baseline")
    assert (second.total.errors, second.total.words, second.outcome) == (0, 48, "better")
    assert verdicts(references, [right, wrong])[1].outcome == "worse"
    assert first.scorecard.pairs["nineteen", "ninety"] == 8


def test_characters_are_counted_without_spaces():
    (verdict,) = verdicts({"u": ["any", "one", "käme"]}, [{"u": ["anyone", "kam"]}])
    characters = verdict.scorecard.character_errors
    assert (characters.errors, characters.words, verdict.total.errors) == (2, 10, 3)


def test_one_error_fewer_is_not_significant():
    references = dict.fromkeys("uvw", tuple("abcdef"))
    old = dict.fromkeys("uvw", tuple("xbcdey"))
    assert verdicts(references, [old, old | {"u": tuple("abcdey")}])[1].outcome == "not significant"


def test_the_bootstrap_draws_the_same_utterances_for_all_systems():
    errors = np.array([[0, 3, 1, 2, 0, 5, 1], [1, 1, 0, 2, 0, 2, 0]])
    words = np.array([[4, 6, 3, 9, 1, 7, 2], [4, 8, 3, 9, 1, 7, 2]])
    random = np.random.default_rng(0)
    draws = [random.integers(7, size=7) for _ in range(10_000)]
    rates = bootstrap_rates(errors, words)
    for index in 0, 1, 9_999:
        drawn = draws[index]
        expected = 100 * errors[:, drawn].sum(axis=1) / words[:, drawn].sum(axis=1)
        assert rates[:, index] == pytest.approx(expected)
