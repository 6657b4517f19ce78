"""The ways to read what stands between two spaces, in the words of a vocabulary."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from itertools import chain, groupby, islice, product

from kaldi_ext.text.letters import (
    SOFT_HYPHEN,
    bare,
    has_leading_dot,
    is_punctuation,
    is_sign,
    split_at_punctuation,
    with_own_marks,
)
from kaldi_ext.text.numbers.amounts import few, korean_number_words, ways
from kaldi_ext.text.numbers.expressions import Expressions
from kaldi_ext.text.numbers.quantities import roman_numeral
from kaldi_ext.text.numbers.spellout import has_spellout
from kaldi_ext.text.vocabulary import Vocabulary, Words

MOST_READINGS = 64
_MOST_TRIES = 400  # of phrases, in the search for those whose words the model has
_UNSPACED_LETTERS = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17d3\u3005\u3007\u3040-\u30ff\u3400-\u9fff"
UNSPACED = re.compile(f"[{_UNSPACED_LETTERS}]+")  # Thai, Lao, Burmese, Khmer, kana and Han
_HANGUL = re.compile("[가-힣]+")
_SCRIPT_RUN = re.compile(f"({UNSPACED.pattern}|{_HANGUL.pattern})")
_PIECE = re.compile(f"[{_UNSPACED_LETTERS}]|[^{SOFT_HYPHEN}{_UNSPACED_LETTERS}-]+-?")
_ABBREVIATION = re.compile(r"[^\W\d]{1,4}\.|\w\.\w\.|Mme|Mlle|Dr")
_BETWEEN_NAMES = re.compile("[-/,;\u2013\u2014]")
_SHARP = re.compile("[A-Za-z]#")
_ROMAN = re.compile("(?=..)(X{0,3})(IX|IV|V?I{0,3})")
_ROMAN_UNITS = ["", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX"]
_CAPITALS_LOSE_ACCENTS = ("fr", "es", "it", "pt", "ca")


def joined(parts: Iterable[list[Words]], limit: int = MOST_READINGS) -> list[Words]:
    """The readings of parts in a row. Those that differ from the first in one part come early."""
    choices = list(parts)
    firsts = [readings[0] for readings in choices]
    changed = (
        [*firsts[:place], reading, *firsts[place + 1 :]]
        for place, readings in enumerate(choices)
        for reading in readings[1:]
    )
    rows: Iterable[Iterable[Words]] = chain([firsts], changed, islice(product(*choices), 4 * limit))
    return few((tuple(chain(*row)) for row in rows), limit)


class TokenReader:
    """The readings of tokens. `language` is slow to infer, so it is called only if needed."""

    def __init__(self, vocabulary: Vocabulary, language: Callable[[], str]) -> None:
        self._vocabulary = vocabulary
        self._language = language

    @cached_property
    def expressions(self) -> Expressions | None:
        return Expressions(self._language()) if has_spellout(self._language()) else None

    def _is_known(self, reading: Words) -> bool:
        return all(word in self._vocabulary for word in reading)

    def read(self, token: str, rule: str = "", limit: int = MOST_READINGS) -> list[Words]:
        """At least one reading of a plain token. `rule` is the likeliest for its numbers."""
        if token.isalpha() and token.isascii() and token in self._vocabulary and token.islower():
            return [(token,)]
        if not bare(token):
            return [()]
        if with_own_marks(token) != bare(token) and (name := self._name_with_marks(token)):
            return few([(name,), *filter(self._is_known, self._with_spoken_dot(token))], limit)
        whole = [(word,) for word in self._as_one_word(token)]
        parts = _BETWEEN_NAMES.split(token)
        if not whole and len(parts) > 1 and any(map(self._name_with_marks, parts)):
            return joined(map(self.read, parts), limit)
        if any(map(str.isdecimal, token)):
            others = self._with_numbers(token, rule, limit)
        else:
            others = self._in_pieces(token, limit)
        found = [*self._with_spoken_dot(token), *whole, *others, *self._expansions(token)]
        readings = few(found, MOST_READINGS)
        return ([*filter(self._is_known, readings)] or readings[:1])[:limit]

    def _name_with_marks(self, token: str) -> str | None:
        """The vocabulary's word, if it is spelt with punctuation, as .NET and Node.js are."""
        spelling = with_own_marks(token)
        has_marks = any(is_punctuation(letter) and letter != "'" for letter in spelling)
        return self._vocabulary.find(spelling) if has_marks and bare(token) else None

    def _said(self, sign: str) -> list[Words]:
        """The words for a sign, in the model's language."""
        if not self.expressions:
            return []
        return self.say(ways(self.expressions.wording.signs.get(sign, "")))

    def _with_spoken_dot(self, token: str) -> list[Words]:
        """The readings of a name such as .NET that begin with the word for its dot."""
        dots = self._said(".") if has_leading_dot(token) else []
        return joined([dots, self.read(bare(token))]) if dots else []

    def _as_one_word(self, token: str) -> list[str]:
        find = self._vocabulary.find
        word = bare(token)
        with_apostrophes = bare(token, keep="'")
        if with_apostrophes.startswith("'") and with_apostrophes.endswith("'"):
            spellings = [word, with_apostrophes]
        else:
            spellings = [with_apostrophes, word]
        found = [*filter(None, map(find, spellings))]
        if len(found) == 2 and found[0] != found[1] and self._language() != "en":
            found.pop()  # where an apostrophe is a letter, the word without it is another
        if not found:
            found = [*filter(None, [find(bare(token, keep="."))])]
        if word.isupper() or not (found or word.islower()):
            may_lose_accents = not found and self._language() in _CAPITALS_LOSE_ACCENTS
            found += self._vocabulary.with_what_capitals_hide(word, may_lose_accents)
        return found

    def _in_pieces(self, token: str, limit: int) -> list[Words]:
        word = bare(token)
        for keep in "'-", "'":
            pieces = split_at_punctuation(word, keep)
            if pieces != [word]:
                return [*joined(map(self.read, pieces), limit), *self._relinked(word, pieces)]
        if _SHARP.fullmatch(word) and (sharp := self._said("♯")):
            return joined([self.read(word[0]), [*sharp, *self.read("#")]], limit)
        if len(word) > 1 and any(map(is_sign, word)):
            runs = ("".join(run) for _, run in groupby(word, lambda x: is_sign(x) and x))
            pieces = [piece for run in runs for piece in (run if is_sign(run[0]) else [run])]
            return joined(map(self.read, pieces), limit)
        if len(pieces := [*filter(None, _SCRIPT_RUN.split(word))]) > 1:
            return joined(map(self.read, pieces), limit)
        if UNSPACED.fullmatch(word):
            return [self._vocabulary.longest_matches(word)]
        if _HANGUL.fullmatch(word) and (morphemes := self._vocabulary.splits(word)):
            splits = [split for split in morphemes if len(split) <= len(morphemes[0]) + 1]
            notation = korean_number_words()
            return splits + [(notation[x], *rest) for x, *rest in splits if x in notation]
        # With no vocabulary to tell, an apostrophe at one end is a letter.
        spelling = bare(token, keep="'")
        if len(self._vocabulary) or (spelling[0] == "'" == spelling[-1]):
            spelling = word
        return [(self._vocabulary.lower(spelling),), *self._elisions(word)]

    def _relinked(self, word: str, pieces: list[str]) -> Iterator[Words]:
        """The readings of a linked word: e-mail may be "email", and an address's dot spoken."""
        if "-" in word and (closed := self._vocabulary.find(word.replace("-", ""))):
            yield (closed,)
        if word.split(".") == pieces and len(pieces[-1]) > 1 and self.expressions:
            for dot in ways(self.expressions.wording.signs.get(".", "")):
                yield from joined(map(self.read, f" {dot} ".join(pieces).split()), 1)

    def _elisions(self, word: str) -> Iterator[Words]:
        """The readings of a word with an apostrophe: French splits "l'homme", Turkish drops it."""
        head, apostrophe, tail = word.partition("'")
        if not apostrophe or self._vocabulary.find(word):
            return
        if self._vocabulary.is_turkish and (closed := self._vocabulary.find(head + tail)):
            yield (closed,)
        is_article = len(head) <= 2 or head.lower().endswith(("qu", "ll"))
        if is_article and len(tail) > 1 and (article := self._vocabulary.find(head + "'")):
            yield from ((article, *reading) for reading in self.read(tail))

    def _expansions(self, token: str) -> list[Words]:
        """What is said for a sign, an abbreviation or a Roman numeral."""
        word = bare(token)
        short = bare(token, keep=".").lstrip(".")
        roman = _ROMAN.fullmatch(word)
        is_lone_sign = len(word) == 1 and is_sign(word)
        if not (roman or is_lone_sign or _ABBREVIATION.fullmatch(short)) or not self.expressions:
            return []
        wording = self.expressions.wording
        if roman:
            number = 10 * len(roman[1]) + _ROMAN_UNITS.index(roman[2])
            return self.say(roman_numeral(self.expressions.amounts, number))
        entry = wording.abbreviations.get(short.lower(), "")
        if is_lone_sign:
            entry = wording.signs.get(word) or wording.units.get(word, "")
        return self.say(form for way in ways(entry) for form in reversed(way.split("/")))

    def _with_numbers(self, token: str, rule: str, limit: int) -> list[Words]:
        if not self.expressions:
            return [tuple(map(self._vocabulary.lower, filter(None, map(bare, token.split()))))]
        parts = []
        for part in self.expressions.split(token, rule):
            if isinstance(part, str):
                parts += [self.read(piece) for piece in part.split()]
            else:
                parts.append(self.say(part, limit) or [tuple(bare(token).lower().split())])
        return joined(parts, limit)

    def say(self, phrases: Iterable[str], limit: int = MOST_READINGS) -> list[Words]:
        """The readings whose words the model has. If there is none, the first of the others."""
        untried = iter(phrases)
        tried = []

        def known_readings() -> Iterator[Words]:
            for phrase in islice(untried, _MOST_TRIES if len(self._vocabulary) else 0):
                tried.append(phrase)
                words = [self._spellings(word) for word in phrase.split()]
                if all(words):
                    yield from joined(words, 4)

        if readings := few(known_readings(), limit):
            return readings
        # Brackets mark the notation of one model, so they are no words to ask another for.
        spelt = (phrase for phrase in chain(tried, untried) if not re.search(r"[\[({%]", phrase))
        return [tuple(re.findall("[^ -]+", x.replace(SOFT_HYPHEN, ""))) for x in islice(spelt, 1)]

    def _spellings(self, word: str) -> list[Words]:
        """A word of a number, whole or in the pieces that the model has."""
        return self._vocabulary.splits(_PIECE.findall(word)) or [
            *filter(self._is_known, self._elisions(word))
        ]


def is_unspaced(text: str) -> bool:
    """Whether all of `text` is in a script that puts no spaces between words."""
    return bool(UNSPACED.fullmatch(text))
