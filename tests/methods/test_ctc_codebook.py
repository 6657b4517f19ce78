"""The codebook and the starting weights of tied posteriors over a CTC network."""

from itertools import pairwise

import numpy as np
import pytest
import torch

from kaldi_ext.lexicon.biphones import SILENCE, Biphones, marked_sounds
from kaldi_ext.methods.tied_posteriors.ctc_codebook import ctc_events, ctc_weights, double_letters
from kaldi_ext.methods.tied_posteriors.ctc_speller import TextTrust

SYMBOLS = "_ ab"
BIPHONES = Biphones.of(double_letters(2))


def likelihood(frames, text):
    """That of the best path of the text's letters, between two silences."""
    posteriors = torch.eye(4)[[SYMBOLS.index(x) for x in f"_{frames}_"]]
    scores = ctc_events(posteriors).numpy() @ ctc_weights(BIPHONES).T
    words = ([SYMBOLS.index(x) - 1 for x in word] for word in text.split())
    sounds = np.concatenate([[SILENCE] * 2, *map(marked_sounds, words), [SILENCE]])
    pdfs = 2 * np.array([BIPHONES.contexts[pair] for pair in pairwise(sounds)])
    best = np.eye(len(pdfs))[0] * scores[0, pdfs]
    for row in scores[1:]:
        best = np.maximum(best * row[pdfs + 1], np.append(0, best[:-1]) * row[pdfs])
    return best[-1]


@pytest.mark.parametrize(
    ("frames", "text"),
    [("aa_b", "ab"), ("a_ab", "aab"), ("a___ ___b", "a b"), ("a aa", "a a"), ("ab", "ab")],
)
def test_the_starting_weights_allow_only_what_ctc_reads(frames, text):
    for other in "a", "ab", "aa", "aab", "a b", "a a", "a ab", "abb":
        assert (likelihood(frames, other) > 1e-3) == (other == text)


def test_a_tree_gives_back_its_contexts():
    biphones = Biphones.of(np.random.default_rng(0).random((7, 7)) < 0.3)
    np.testing.assert_array_equal(Biphones.of_tree(biphones.tree, 3).contexts, biphones.contexts)


def test_a_few_words_are_little_trusted_however_they_repeat():
    commands = [[verb, noun] for verb in "abcde" for noun in "fghij"] * 9
    pairs = [[str(number), str(number + 1)] for number in range(5000)]
    assert TextTrust.of(commands).weight < 0.2 < 0.99 < TextTrust.of(pairs).weight
    assert TextTrust.of(commands).acoustic_scale == TextTrust.of([]).acoustic_scale
