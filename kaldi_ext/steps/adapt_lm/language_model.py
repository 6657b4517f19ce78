"""The new n-grams: the model's own, with the user's text and names mixed in."""

from collections.abc import Collection, Sequence

import numpy as np

from kaldi_ext.lexicon.word_pieces import are_continued
from kaldi_ext.lm.interpolation import (
    Phrase,
    add_phrases,
    best_weight,
    cross_validated_weight,
    interpolate,
)
from kaldi_ext.lm.kneser_ney import Tokens, estimate_ngrams
from kaldi_ext.lm.model import BOUNDARY, NgramModel
from kaldi_ext.options.adapt_lm import AdaptLmOptions

ORDER = 3
_WEIGHT_BOUNDS = (0.05, 0.8)  # of a chosen weight, so that neither model is lost
_ENOUGH_TRANSCRIBED = 200  # tokens, to choose a weight on
# The probability of one listed name, and the most that all may have together.
_ANYWHERE, _ALL_ANYWHERE = 3e-4, 0.03
_AT_START, _ALL_AT_START = 1e-2, 0.8
_MOST_ANYWHERE, _MOST_AT_START = 0.5, 0.95  # whatever --boost or the speech may ask
_INSIDE_NAME = 0.1  # how likely a later word of a name is without the first, against the name


def _sentences(tokens: Tokens) -> list[bytes]:
    ends = np.flatnonzero(tokens.numbers == BOUNDARY)[1:]
    return [row.tobytes() for row in np.split(tokens.numbers[1:], ends)[:-1]]


def _choose_weight(
    base: NgramModel, own: NgramModel, text: Tokens, transcripts: Tokens, has_copies: bool
) -> float:
    """Choose the text's weight on the transcripts, without those that the text itself has."""
    spoken = _sentences(transcripts)
    in_text = set(_sentences(text)) if spoken else set()
    unseen = [row for row in spoken if row not in in_text]
    numbers = np.append(np.int32(BOUNDARY), np.frombuffer(b"".join(unseen), np.int32))
    if len(numbers) > _ENOUGH_TRANSCRIBED:
        held_out = transcripts._replace(numbers=numbers)
        weight = best_weight(held_out.probabilities(base), held_out.probabilities(own))
    else:
        trusts_repeats = bool(spoken and not unseen) and not has_copies
        weight = cross_validated_weight(base, text, ORDER, trusts_repeats)
    return float(np.clip(weight, *_WEIGHT_BOUNDS))


def mix_in_text(
    base: NgramModel | None,
    text: Tokens,
    transcripts: Tokens,
    options: AdaptLmOptions,
    has_copies: bool = False,
) -> tuple[NgramModel, float]:
    """The mixture, and the text's weight in it. All three have the same words.

    has_copies: whether the speech had augmented copies, whose transcripts may repeat in the text.
    """
    own = estimate_ngrams(text, ORDER, options.max_ngrams, covers_unseen=False)
    if base is None:
        return own, 1.0
    weight = options.text_weight or _choose_weight(base, own, text, transcripts, has_copies)
    # Whole words say nothing of how a spelled one goes on.
    return interpolate(base, own, np.where(are_continued(base.words), 0, weight)), weight


def mix_in_names(
    model: NgramModel,
    names: Sequence[Sequence[str]],
    transcripts: Sequence[Sequence[str]],
    boost: float,
) -> NgramModel:
    """Add the names to the n-grams. Transcripts that use them often raise their probabilities."""
    usual = 1 / np.count_nonzero(model.levels[0].probs)  # more, in a small vocabulary
    anywhere = min(max(_ANYWHERE, usual) * len(names), max(_ALL_ANYWHERE, usual))
    at_start = min(_AT_START * len(names), _ALL_AT_START)
    first_words = {name[0] for name in names}
    begun = sum(words[0] in first_words for words in transcripts)
    later = [word in first_words for words in transcripts for word in words[1:]]
    at_start = max(at_start, begun / (len(transcripts) + 10))
    anywhere = max(anywhere, sum(later) / (len(later) + 100))
    anywhere = min(boost * anywhere, _MOST_ANYWHERE) / len(names)
    at_start = min(boost * at_start, _MOST_AT_START) / len(names)

    number_of = {word: number for number, word in enumerate(model.words)}
    rows = [tuple(number_of[word] for word in name) for name in names]
    phrases = [Phrase(row, anywhere, at_start) for row in rows]
    inner_words = sorted({word for row in rows for word in row[1:]})
    inner_chance = _INSIDE_NAME * anywhere * min(1, len(names) / max(1, len(inner_words)))
    phrases += [Phrase((word,), inner_chance, 0) for word in inner_words]
    return add_phrases(model, phrases)


def mix_in_words(model: NgramModel, words: Collection[str]) -> NgramModel:
    """Give a unigram to those of these words that have none."""
    unlikely = np.flatnonzero(model.levels[0].probs == 0).tolist()
    lacking = [number for number in unlikely if model.words[number] in words]
    if not lacking:
        return model
    chance = _INSIDE_NAME * min(_ANYWHERE, _ALL_ANYWHERE / len(lacking))
    return add_phrases(model, [Phrase((word,), chance, 0) for word in lacking])
