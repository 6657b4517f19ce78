"""Writing a transcript and a hypothesis alike, so that only errors of recognition count."""

import logging
from collections.abc import Iterator, Sequence
from itertools import chain, filterfalse, pairwise

import numpy as np

from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.scoring.passages import TimedHypothesis
from kaldi_ext.scoring.readings import Reference, Words, best_reading, best_readings
from kaldi_ext.text.asides import is_tag
from kaldi_ext.text.letters import is_punctuation
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.text.orthography import APOSTROPHES, Orthography
from kaldi_ext.text.orthography_inference import infer_orthography

log = logging.getLogger("kaldi_ext")
_COMMON_NUMBERS = (*range(21), *range(30, 101, 10), 1000)
_LEAST_PHONETIC_SHARE = 0.2  # of the words


def reference_of(text: str, normaliser: Normaliser) -> Reference:
    """The readings of each slot of the text. Tags for noises are no words, even to a model."""
    return [
        [tuple(word for word in words if not is_tag(word)) for words in slot.readings]
        for slot in normaliser.slots(text)
    ]


def in_vocabulary(
    text: str, result: Sequence[TimedWord], normaliser: Normaliser
) -> TimedHypothesis:
    """A hypothesis in the normaliser's words, beside the reading of `text` nearest to it."""
    words = [word for word in result if not is_tag(word.text)]
    heard = tuple(word.text for word in words)
    spoken = best_reading(reference_of(text, normaliser), heard)
    return TimedHypothesis(spoken, heard, [(word.start, word.end) for word in words])


def _has_digits(word: str) -> bool:
    return any(map(str.isdecimal, word))


def _as_spoken(
    result: Sequence[TimedWord], reference: Words, normaliser: Normaliser
) -> Iterator[TimedWord]:
    """The reading of a written hypothesis, such as "At 7:30.", that is nearest to the reference."""
    text = " ".join(word.text for word in result)
    readings = best_readings(reference_of(text, normaliser), reference)
    word_at_letter = [word for word in result for _ in "".join(word.text.split())]
    end = 0
    for slot, words in zip(normaliser.slots(text), readings, strict=True):
        first, end = end, end + len("".join(slot.typed.split()))
        if words:
            span = word_at_letter[first].start, word_at_letter[end - 1].end
            times = pairwise(np.linspace(*span, len(words) + 1).tolist())
            yield from (TimedWord(word, *own) for word, own in zip(words, times, strict=True))


def _own_orthography(texts: Sequence[str]) -> Orthography | None:
    """The transcripts' orthography, if many words have signs such as those of tone or length."""
    orthography = infer_orthography(texts, {})
    words = [word for token in " ".join(texts).split() for word in orthography.words(token) or ()]
    count = sum(any(map(_is_phonetic_sign, word)) for word in words)
    return orthography if count > max(_LEAST_PHONETIC_SHARE * len(words), 1) else None


def _is_phonetic_sign(character: str) -> bool:
    is_ordinary = character in APOSTROPHES + "-.,/"
    return not is_ordinary and (is_punctuation(character) or character in "=0123456789")


def with_open_vocabulary(
    texts: Sequence[str], results: Sequence[Sequence[TimedWord]], language: str
) -> list[TimedHypothesis]:
    """The hypotheses and references for a model that writes as people type, as Whisper does.

    The words of both sides make the vocabulary, and both are read in it. So case, punctuation,
    abbreviations and the way of writing a number make no errors.
    """
    orthography = _own_orthography(texts)
    plain = Normaliser(orthography=orthography)
    typed = chain(texts, (word.text for result in results for word in result))
    words = {word for text in typed for word in plain.words(text)}
    normaliser = Normaliser(filterfalse(_has_digits, words), language, orthography)
    if language := normaliser.language:  # so that "1906" is one error from "nineteen oh five"
        numbers = Normaliser((), language).words(", ".join(map(str, _COMMON_NUMBERS)))
        normaliser = Normaliser(
            [*normaliser.vocabulary, *filterfalse(_has_digits, numbers)], language, orthography
        )
    elif not orthography and any(map(_has_digits, words)):
        log.warning("digits count as other words than spelled numbers: give --language")
    hypotheses = []
    for text, result in zip(texts, results, strict=True):
        written = normaliser.words(" ".join(word.text for word in result))
        reference = best_reading(reference_of(text, normaliser), written)
        spoken = list(_as_spoken(result, reference, normaliser))
        hypotheses.append(in_vocabulary(text, spoken, normaliser))
    return hypotheses
