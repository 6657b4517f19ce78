"""A mixture of word n-grams and letter n-grams, with the weights that held-out text asks for."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.lexicon.graphemes import Spelling
from kaldi_ext.lexicon.word_pieces import are_continued
from kaldi_ext.lm.interpolation import best_weight, interpolate
from kaldi_ext.lm.kneser_ney import Tokens, estimate_ngrams
from kaldi_ext.lm.model import NgramModel
from kaldi_ext.methods.open_vocabulary.alphabet import PieceAlphabet
from kaldi_ext.methods.open_vocabulary.letters import LetterModels, Sentences

WORD_ORDER = 3
_MOST_WORD_NGRAMS = 2_000_000  # about as many as Vosk's small models have
_FOLDS = 10
_ENOUGH_HELD_OUT = 3000  # words
_WORD_WEIGHT_BOUNDS = (0.02, 0.98)  # so that neither model is lost


class MixtureWeights(NamedTuple):
    """The weight of whole words against letters, and that of classes among the letters."""

    words: float
    classes: float


def word_ngrams(sentences: Sentences, listed: Sequence[str]) -> NgramModel:
    """The n-grams of whole words. listed: further words, which need be in no sentence."""
    return estimate_ngrams(Tokens.of(sentences, listed), WORD_ORDER, _MOST_WORD_NGRAMS)


def _letter_models(
    sentences: Sentences, listed: Sequence[str], alphabet: PieceAlphabet
) -> LetterModels:
    """The letters' models. Listed words are strung into sentences of the usual length."""
    spoken = set(chain.from_iterable(sentences))
    others = [word for word in dict.fromkeys(listed) if word not in spoken]
    size = max(round(sum(map(len, sentences)) / max(len(sentences), 1)), 1)
    strung = [others[first : first + size] for first in range(0, len(others), size)]
    return LetterModels.estimate([*sentences, *strung], alphabet)


def _folds(sentences: Sentences) -> Iterator[tuple[Sentences, Sentences]]:
    """Training and held-out sentences in turn. The last go first, since transcripts stand there.

    Neighbours are held out together, or they would show each other their topic's words.
    """
    num_words = sum(map(len, sentences))
    share = _ENOUGH_HELD_OUT / max(num_words, _ENOUGH_HELD_OUT)
    size = int(np.ceil(min(share, 1 / _FOLDS) * len(sentences)))
    if len(sentences) > 1:
        for end in range(len(sentences), int((1 - share) * len(sentences)) + size - 1, -size):
            yield [*sentences[: end - size], *sentences[end:]], sentences[end - size : end]


class _HeldOutProbabilities(NamedTuple):
    """Probabilities of held-out text, in which a sentence's end counts as a letter and a word.

    plain, by_class: (letters,).  whole, lengths: (words,), the latter in letters.
    """

    plain: Floats
    by_class: Floats
    whole: Floats
    lengths: Floats


def _held_out_probabilities(
    training: Sentences, held_out: Sentences, listed: Sequence[str], alphabet: PieceAlphabet
) -> _HeldOutProbabilities:
    letters = _letter_models(training, listed, alphabet)
    spelled = alphabet.spelled(held_out)
    words = word_ngrams(training, listed)
    whole = Tokens.of(held_out, words.words[1:])
    lengths = np.array([1, *map(alphabet.length, whole.words[1:])])
    return _HeldOutProbabilities(
        spelled.probabilities(letters.plain),
        spelled.probabilities(letters.by_class),
        whole.probabilities(words.over(whole.words)),
        lengths[whole.numbers[1:]],
    )


def cross_validated_weights(
    sentences: Sentences, listed: Sequence[str], alphabet: PieceAlphabet
) -> MixtureWeights:
    """The weights that make held-out sentences likeliest. Only letters can give an OOV word."""
    folds = [_held_out_probabilities(*fold, listed, alphabet) for fold in _folds(sentences)]
    if not folds:
        return MixtureWeights(words=0.5, classes=0.5)
    plain, by_class, whole, lengths = map(np.concatenate, zip(*folds, strict=True))
    class_weight = best_weight(plain, by_class)
    letters = (1 - class_weight) * plain + class_weight * by_class
    spelled = np.multiply.reduceat(letters, np.cumsum(lengths) - lengths)
    word_weight = np.clip(best_weight(spelled, whole), *_WORD_WEIGHT_BOUNDS)
    return MixtureWeights(float(word_weight), class_weight)


def open_vocabulary_ngrams(
    sentences: Sentences, listed: Sequence[str], spelling: Spelling
) -> NgramModel:
    """N-grams in which each word is either taken whole or spelled, and any word can be spelled.

    The sentences should be distinct, since a repeat would pass for held-out text.
    """
    words = word_ngrams(sentences, listed)
    alphabet = PieceAlphabet(words.words[1:], spelling)
    weights = cross_validated_weights(sentences, listed, alphabet)
    letters = _letter_models(sentences, listed, alphabet).mixed(weights.classes)
    vocabulary = list(dict.fromkeys([*letters.words, *words.words]))
    word_weights = np.where(are_continued(vocabulary), 0, weights.words)
    return interpolate(letters.over(vocabulary), words.over(vocabulary), word_weights)
