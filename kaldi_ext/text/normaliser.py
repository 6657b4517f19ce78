"""The one way from text as people type it to the words of a model."""

import re
from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple

from kaldi_ext.text.asides import MAY_HAVE_ASIDE, Spoken, TextPart, text_parts
from kaldi_ext.text.letters import is_sign, loose, plain
from kaldi_ext.text.numbers.amounts import few
from kaldi_ext.text.numbers.spellout import checked_language, infer_language
from kaldi_ext.text.orthography import Orthography
from kaldi_ext.text.tokens import MOST_READINGS, UNSPACED, TokenReader, joined
from kaldi_ext.text.vocabulary import Vocabulary, Words

_NUMERAL = re.compile(r"[\d¼-¾⅐-⅞]")
_NEEDS_CONTEXT = re.compile(rf"[{MAY_HAVE_ASIDE}\d¼-¾⅐-⅞]|!SIL|(?<!\w)['\u2018]")
_ORDINARY = Orthography()
_REMEMBERED_TOKENS = 1 << 19
_LONGEST_EXPRESSION = 8  # tokens


class Slot(NamedTuple):
    """A piece of typed text and the ways to say it, the likeliest first.

    The empty reading means that it was not spoken.
    """

    typed: str
    readings: tuple[Words, ...]


def first_reading(slots: Iterable[Slot]) -> list[str]:
    return [word for slot in slots for word in slot.readings[0]]


class Normaliser:
    """The text normaliser. Words get the model's spelling, and OOV words stay, in lower case.

    With no words, only case and punctuation go. With no language, given or evident from the words,
    or with one that has no rules for them, numbers stay in digits. A new language's `orthography`
    says which signs and capitals its words keep.
    """

    def __init__(
        self, words: Iterable[str] = (), language: str = "", orthography: Orthography | None = None
    ) -> None:
        self.orthography = orthography
        self._given_language = checked_language(language) if language else ""
        self.vocabulary = Vocabulary(words, is_turkish=self._given_language in ("tr", "az"))
        self._tokens = TokenReader(self.vocabulary, lambda: self.language)
        self._readings = lru_cache(_REMEMBERED_TOKENS)(self._read)
        self._first_reading = lru_cache(_REMEMBERED_TOKENS)(
            lambda token: self._read(token, "", 1)[0]
        )

    def __contains__(self, word: str) -> bool:
        return word in self.vocabulary

    @cached_property
    def language(self) -> str:
        return self._given_language or infer_language(self.vocabulary)

    def slots(self, text: str) -> list[Slot]:
        """A text's slots, in order. They hold all of it but its spaces."""
        return list(self._slots(text, MOST_READINGS))

    def words(self, text: str) -> list[str]:
        """The words of a text's likeliest reading alone, which is quicker to find."""
        if _NEEDS_CONTEXT.search(text):
            return first_reading(self._slots(text, 1))
        return [word for reading in map(self._first_reading, text.split()) for word in reading]

    def oov_words(self, words: Iterable[str]) -> list[str]:
        return [word for word in words if word not in self.vocabulary]

    def _read(self, token: str, rule: str, limit: int) -> tuple[Words, ...]:
        if (words := self._own_words(token)) is not None:
            return (words,)
        text = plain(token).strip()
        if " " in text and not _NUMERAL.search(text):  # it had a space of no width
            return tuple(joined(map(self._tokens.read, text.split()), limit))
        return tuple(self._tokens.read(text, rule, limit))

    def _own_words(self, token: str) -> Words | None:
        """A token's words by the orthography, if there is one and they need no reading out."""
        if self.orthography is None or (UNSPACED.search(token) and not self.orthography.is_spaced):
            return None
        words = self.orthography.words(token, self.vocabulary.lower)
        return None if words is None else tuple(map(self._listed, words))

    def _listed(self, word: str) -> str:
        """The vocabulary's spelling of a word, which may differ by a joiner but not by a sound."""
        found = self.vocabulary.find(word)
        return found if found and loose(found) == loose(word) else word

    def _slots(self, text: str, limit: int) -> Iterator[Slot]:
        for part in text_parts(text, self.orthography.is_in_word if self.orthography else None):
            if part.spoken is Spoken.ALWAYS:
                yield from self._speech(part.typed, limit)
            else:
                yield Slot(part.typed, self._aside(part, limit))

    def _aside(self, aside: TextPart, limit: int) -> tuple[Words, ...]:
        if word := self.vocabulary.find(aside.typed):
            return ((word,),)
        slots = self._slots(aside.inner, limit) if aside.inner else ()
        spoken = joined((list(slot.readings) for slot in slots), limit)
        readings = [*spoken, ()] if aside.spoken is Spoken.USUALLY else [(), *spoken]
        return tuple(few(readings, MOST_READINGS))

    def _speech(self, text: str, limit: int) -> Iterator[Slot]:
        typed = text.split()
        tokens = (self.orthography or _ORDINARY).without_quotations(text).split()
        first = 0
        while first < len(tokens):
            end, rule = first + 1, ""
            token = tokens[first]
            is_amount = not token.isalpha() and (is_sign(token[-1]) or _NUMERAL.search(token))
            if is_amount and self._own_words(token) is None:
                end, rule = self._expression(tokens, first)
                token = " ".join(tokens[first:end])
            yield Slot(" ".join(typed[first:end]), self._readings(token, rule, limit))
            first = end

    def _expression(self, tokens: list[str], first: int) -> tuple[int, str]:
        """Where an expression such as "$ 5 million" ends, and the likeliest rule for its number."""
        expressions = self._tokens.expressions
        end = first + 1
        if not expressions:
            return end, ""
        text = plain(tokens[first])
        while end < min(len(tokens), first + _LONGEST_EXPRESSION):
            token = plain(tokens[end]).strip()
            if not token or not expressions.continues(text, token):
                break
            text += " " + token
            end += 1
        before = tokens[first - 1] if first else ""
        after = tokens[end] if end < len(tokens) else ""
        return end, expressions.likeliest_rule(before, text, after)
