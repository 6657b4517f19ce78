"""The language model behind a CTC network, which lets it write any word that it is sure of.

A CTC network has learnt how words are spelled. So a word that the text lacks is made of single
letters that all cost the same, and with no text the search reads the network greedily. The more of
further speech a text can be expected to cover, the more it may overrule the network.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.lexicon.biphones import Biphones
from kaldi_ext.lexicon.word_pieces import CONTINUED
from kaldi_ext.lm.model import BOUNDARY_NAME, NgramModel, NgramTable
from kaldi_ext.methods.tied_posteriors.ctc_codebook import double_letters, letter_frames

SPELLER_ORDER = 2
_LETTER_BONUS = 1.4  # of any letter: minus its log prior, which the network's posterior includes
_LETTER_COST = 2.2  # of each letter of a spelled word
_END_CHANCE = 0.1  # of a sentence, after any word
_WORDS_FOR_HALF = 100  # different ones, which cover about half of any running text
_SPELLED_SHARE_BOUNDS = (0.001, 0.9)
_SCALE_BOUNDS = (0.6, 3.0)
_SCALE_PER_OOV = 12.0


def speller_ngrams(letters: Sequence[str]) -> NgramModel:
    """The bigrams of letters as pieces: first each one that a word goes on after, then the last.

    A word goes on with the chance 1 / letters, which `continuing_cost` pays back. So a spelled
    word is charged for its length alone, and nothing for where it ends.
    """
    count = len(letters)
    words = [BOUNDARY_NAME, *(letter + CONTINUED for letter in letters), *letters]
    unigrams = np.append(_END_CHANCE, np.full(2 * count, (1 - _END_CHANCE) / (2 * count)))
    pairs = 1 + np.indices((count, 2 * count), np.int32).reshape(2, -1).T
    bigrams = np.where(pairs[:, 1] <= count, 1 / count, 1 - 1 / count) / count
    tables = [
        NgramTable.without_backoffs(np.arange(len(words), dtype=np.int32)[:, None], unigrams),
        NgramTable.without_backoffs(pairs, bigrams),
    ]
    return NgramModel.of_tables(words, tables).normalised()


def continuing_cost(num_letters: int) -> float:
    """The lexicon's cost of a letter that a word goes on after. It is below zero."""
    return _LETTER_COST - 2 * math.log(num_letters)


def letter_bonuses(biphones: Biphones) -> Floats:
    """(pdfs,): what the first frame of a letter adds to a path's score.

    The blank within a double letter is often unsure, so there the second letter is free.
    """
    bonuses = _LETTER_BONUS * letter_frames(biphones)
    bonuses[2 * biphones.contexts[double_letters(len(biphones.contexts) // 2)]] = _LETTER_COST
    return bonuses


class TextTrust(NamedTuple):
    """How far a text may overrule the network.

    weight: that of its n-grams beside the speller's.  acoustic_scale: that of the network.
    """

    weight: float
    acoustic_scale: float

    @classmethod
    def of(cls, sentences: Iterable[Sequence[str]], is_cautious: bool = True) -> "TextTrust":
        """Judge a text by its expected OOV rate: Good and Turing's.

        is_cautious: other speech is to be recognised too, so a text of few words counts for little.
        """
        counts = Counter(chain.from_iterable(set(map(tuple, sentences))))
        once = sum(count == 1 for count in counts.values())
        oov_rate = once / counts.total() if counts else 1.0
        if is_cautious:
            oov_rate = max(oov_rate, 1 / (1 + len(counts) / _WORDS_FOR_HALF))
        spelled_share = np.clip(oov_rate**2, *_SPELLED_SHARE_BOUNDS)
        scale = np.clip(_SCALE_PER_OOV * oov_rate, *_SCALE_BOUNDS)
        return cls(float(1 - spelled_share), float(scale))
