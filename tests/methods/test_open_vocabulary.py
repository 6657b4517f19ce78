"""The language model of whole words and letters, and the text that it is made from."""

import random
from itertools import product

import numpy as np
import pytest

from kaldi_ext import AdaptLmOptions
from kaldi_ext.lexicon.graphemes import Spelling
from kaldi_ext.lexicon.word_pieces import marked
from kaldi_ext.lm.classes import estimate_class_ngrams
from kaldi_ext.lm.kneser_ney import Tokens, estimate_ngrams
from kaldi_ext.methods.open_vocabulary import letters
from kaldi_ext.methods.open_vocabulary.alphabet import PieceAlphabet
from kaldi_ext.methods.open_vocabulary.mixture import (
    cross_validated_weights,
    open_vocabulary_ngrams,
)
from kaldi_ext.steps.adapt_lm.language_model import mix_in_text
from kaldi_ext.text.orthography import Orthography

SPELLING = Spelling(Orthography(inner="˥˩"))
STEMS = list(map("".join, product("ptk", "aiu", "mnl", "aiu")))
ENDINGS = ["kuna", "pash", "manta"]


def inflected(stems, count, seed=0):
    choose = random.Random(seed).choice
    return [[choose(stems) + choose(ENDINGS) for _ in range(4)] for _ in range(count)]


def log_probability(model, *sentences):
    tokens = Tokens.of(sentences, model.words[1:])
    assert len(tokens.words) == len(model.words)
    return np.log(tokens.probabilities(model)).sum()


def spelled(*words):
    return [piece for word in words for piece in marked(SPELLING.parts(word))]


def weights_of(sentences):
    alphabet = PieceAlphabet((word for words in sentences for word in words), SPELLING)
    return cross_validated_weights(sentences, [], alphabet)


@pytest.fixture(scope="module")
def model():
    return open_vocabulary_ngrams(inflected(STEMS[1:], 60), ["listed"], SPELLING)


def test_every_history_shares_out_all_its_probability(model):
    everything = np.arange(len(model.words))
    for length in 1, 2, 6:
        for history in model.rows(length)[::37]:
            rows = np.column_stack([np.tile(history, (len(everything), 1)), everything])
            assert model.probabilities(rows).sum() == pytest.approx(1)


def test_a_new_word_keeps_its_ending_also_after_a_whole_word(model):
    assert "pamakuna" not in model.words
    for before in [], ["listed"]:
        joined = log_probability(model, [*before, *spelled("pamakuna")])
        assert joined > log_probability(model, [*before, *spelled("pama", "kuna")]) + 5


def test_after_a_whole_word_come_the_letters_that_begin_words(model):
    rows = np.array([[model.words.index(x) for x in ("listed", y)] for y in ("t@@", "a@@")])
    first, frequent = model.probabilities(rows)
    assert first > 10 * frequent


def test_no_backoff_leads_from_within_a_word_to_those_letters(model):
    assert model.levels[0].backoffs[model.words.index("t@@")] < 1e-3


def test_whole_words_get_the_weight_that_held_out_words_earn():
    choose = random.Random(0).choice
    words = ["".join(choose("ptkaiu") for _ in range(5)) for _ in range(400)]
    assert weights_of([[word] for word in words]).words < 0.1
    assert weights_of([[choose(words[:40]) for _ in range(5)] for _ in range(200)]).words > 0.8


def test_classes_get_weight_only_where_tones_are_free_of_their_syllables():
    choose = random.Random(0).choice
    syllables = ["pa", "ti", "ku", "mo", "ne", "la", "si", "ru"]
    accents = "\u0301\u0300\u0302\u030c\u0304\u030b"
    free = [["".join(choose(syllables) + choose(accents) for _ in range(3))] for _ in range(80)]
    assert weights_of(free).classes > 0.7
    bound = list(map("".join, zip(["pa", "ta", "ka", "ma", "na", "la"], accents, strict=True)))
    assert weights_of([["".join(choose(bound) for _ in range(3))] for _ in range(80)]).classes < 0.1


def test_a_class_model_gives_each_member_its_share():
    tokens = Tokens.of([["k", "á"]] * 6 + [["t", "à"]] * 2 + [["t", "i"]] * 4)
    classes = np.array([0, 1, 2, 3, 2, 4], np.int32)
    model = estimate_class_ngrams(tokens, classes, 3)
    of_classes = estimate_ngrams(Tokens(list("01234"), classes[tokens.numbers]), 3)
    unseen = np.array([[0, 1, 4]])  # k à
    expected = of_classes.probabilities(classes[unseen]) * 2.5 / 9
    assert model.probabilities(unseen) == pytest.approx(expected)


def test_a_syllable_can_be_written_with_the_tone_of_another():
    pieces = PieceAlphabet(["pan˥", "ta˩", "ki˥"], SPELLING).pieces
    assert {"an˩", "a˥@@"} <= set(pieces)
    assert "i˩" not in pieces  # no such sound was heard


def test_a_large_text_teaches_the_letters_its_rare_words(monkeypatch):
    monkeypatch.setattr(letters, "_MOST_LETTERS", 30)
    sentences = [["the", "the", word] for word in ("cat", "dog", "emu", "fox", "gnu", "hen")]
    alphabet = PieceAlphabet((word for words in sentences for word in words), SPELLING)
    tokens = letters.LetterModels.estimate(sentences, alphabet).tokens
    written = "".join(tokens.words[number] for number in tokens.numbers).replace("@@", "")
    assert written.count("the") == 4
    assert all(word in written for *_, word in sentences)


@pytest.mark.parametrize(
    ("sentences", "listed"), [([["a"]], []), ([], ["ab"]), ([["a"], ["b"]], [])]
)
def test_the_least_of_texts_can_spell(sentences, listed):
    model = open_vocabulary_ngrams(sentences, listed, SPELLING)
    assert np.isfinite(log_probability(model, spelled("aaa")))


def test_further_text_takes_nothing_from_within_a_spelled_word(model):
    text = Tokens.of([["listed"]] * 3, model.words[1:])
    nothing = Tokens.of([], model.words[1:])
    mixed, _ = mix_in_text(model, text, nothing, AdaptLmOptions(text_weight=0.5))
    before, after = (log_probability(x, spelled("pamakuna")) for x in (model, mixed))
    assert before - after < 2 * np.log(2) + 0.01  # at the word's start, and at its end
