"""Whether transcripts belong to their speech, told without a model of the language.

A first layer fits any text that it was trained on. But only if the texts are true does it prefer,
on other utterances, each one's own text to the texts of the others.
"""

from collections.abc import Sequence

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.methods.flat_start.first_layer import (
    FlatStartUtterance,
    SpelledText,
    text_fits,
    train_first_layer,
)

_RIVALS = 6
_FOLDS = 4
_STEPS = 100
_ENOUGH_UTTERANCES = 60


def _length(text: SpelledText) -> int:
    return sum(map(len, text))


def own_text_wins(
    rows: Floats, speech: Sequence[FlatStartUtterance], texts: Sequence[SpelledText]
) -> Floats:
    """The share of its rivals that each utterance's own text beats. Chance gives a half.

    Its rivals are those other `texts` that are nearest in length. One that has none is passed over.
    """
    distinct = list(dict.fromkeys(map(tuple, texts)))
    shares = []
    for activations, words in speech:
        others = [text for text in distinct if text != tuple(words)]
        others.sort(key=lambda text: abs(_length(text) - _length(words)))
        own, *rivals = text_fits(rows, activations, [words, *others[:_RIVALS]])
        if rivals:
            shares.append(np.mean([0.5 if own == rival else own > rival for rival in rivals]))
    return np.array(shares)


def cross_validated_wins(speech: Sequence[FlatStartUtterance], ties: Floats, seed: int) -> Floats:
    """The shares of `own_text_wins`, in random order, under layers trained on other utterances."""
    texts = [item.words for item in speech]
    shares: list[float] = []
    for fold in range(min(_FOLDS, len(speech))):
        training = [item for n, item in enumerate(speech) if n % _FOLDS != fold]
        if training and len(shares) < _ENOUGH_UTTERANCES:
            rows = train_first_layer(training, ties, seed, _STEPS)
            shares += own_text_wins(rows, speech[fold::_FOLDS], texts).tolist()
    return np.array(shares)
