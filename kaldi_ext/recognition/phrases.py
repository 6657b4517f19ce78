"""A user's list of the only phrases to listen for."""

import json
import logging
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, product
from pathlib import Path

from kaldi_ext.corpora.readers.form import ReaderContext
from kaldi_ext.corpora.readers.text_files import read_text
from kaldi_ext.errors import KaldiExtError, require
from kaldi_ext.options.speech import ReadingOptions
from kaldi_ext.text.asides import is_tag
from kaldi_ext.text.letters import is_sign
from kaldi_ext.text.normaliser import Normaliser, Slot, first_reading

log = logging.getLogger("kaldi_ext")
_MOST_READINGS = 32  # of one phrase
_MOST_NAMED = 20
_REMEDY = "correct them, or add them with adapt-lm --words"


def typed_phrases(path: Path, options: ReadingOptions) -> list[tuple[str, str]]:
    """The file's phrases, each with its place: one to a line, or in Vosk's own JSON list."""
    require(path)
    reading = ReaderContext(options)
    text = read_text(path, reading)
    reading.tally.warn(path)
    with suppress(ValueError, RecursionError):
        listed = json.loads(text)
        if isinstance(listed, list) and all(isinstance(phrase, str) for phrase in listed):
            return [(f"{path}: phrase {n}", phrase) for n, phrase in enumerate(listed, 1)]
    return [(f"{path}:{n}", line) for n, line in enumerate(text.split("\n"), 1)]


def _wanted_readings(slot: Slot, normaliser: Normaliser) -> list[tuple[str, ...]]:
    """The slot's readings in the model's words. A known word such as C# is not read out."""
    known = [reading for reading in slot.readings if not normaliser.oov_words(reading)]
    if known and len(known[0]) == 1:
        (word,) = known[0]
        has_signs = any(is_sign(letter) or letter == "." for letter in word.rstrip("."))
        if has_signs and any(map(str.isalpha, word)):
            return known[:1]
    return known


def _known_readings(slots: list[Slot], normaliser: Normaliser) -> Iterator[tuple[str, ...]]:
    choices = [_wanted_readings(slot, normaliser) for slot in slots]
    for readings in islice(product(*choices), _MOST_READINGS):
        yield tuple(word for reading in readings for word in reading)


def read_phrases(
    path: Path, normaliser: Normaliser, options: ReadingOptions
) -> list[tuple[str, ...]]:
    """Every way to say each phrase. One with a word that the model lacks is left out, by name."""
    phrases: dict[tuple[str, ...], None] = {}
    unknown: dict[str, str] = {}
    for place, typed in typed_phrases(path, options):
        slots = normaliser.slots(typed)
        readings = list(_known_readings(slots, normaliser))
        phrases |= dict.fromkeys(words for words in readings if not all(map(is_tag, words)))
        if not readings:
            for word in normaliser.oov_words(first_reading(slots)):
                unknown.setdefault(word, place)
    named = [f"{word} ({place})" for word, place in islice(unknown.items(), _MOST_NAMED)]
    if len(unknown) > _MOST_NAMED:
        named.append(f"and {len(unknown) - _MOST_NAMED} more")
    lacking = f"the model lacks: {', '.join(named)}; {_REMEDY}"
    if not phrases:
        fault = (
            f"every phrase has words that {lacking}" if unknown else "write a phrase on each line"
        )
        raise KaldiExtError(f"{path} has no phrase to listen for: {fault}")
    if unknown:
        log.warning("phrases are left out for words that %s", lacking)
    return list(phrases)
