"""The ways to say one number: whole, with decimals, as a year, or digit by digit."""

import re
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import chain, product
from typing import TypeVar

from kaldi_ext.text.letters import SOFT_HYPHEN
from kaldi_ext.text.numbers.spellout import spellout_of
from kaldi_ext.text.numbers.wordings import WORDINGS, NumberWords

T = TypeVar("T")
Phrases = Iterator[str]  # the likeliest first, and made only when they are asked for

_MOST_DIGITS = 15  # of a number that is said as one
_YEARS = range(1100, 2100)
_RUSSIAN_PARTS = {1: "десят", 2: "сот", 3: "тысячн"}  # by the number of decimals
# The Korean Vosk model has words of its own for the pieces of a number.
_KOREAN_NOTATION = {piece: f"[{piece}]" for piece in "공영일이삼사오육칠팔구쩜"}
_KOREAN_NOTATION |= {piece: f"({piece})" for piece in "십백천"}
_KOREAN_NOTATION |= {piece: f"{{{piece}}}" for piece in "만억조"}


def ways(text: str) -> list[str]:
    """The alternatives in an entry of a `NumberWords`."""
    return text.split("|") if text else []


def few(choices: Iterable[T], count: int = 4) -> list[T]:
    """The first `count` distinct phrases or readings. No further one is made."""
    found: dict[T, None] = {}
    for choice in choices:
        found[choice] = None
        if len(found) == count:
            break
    return list(found)


def in_a_row(*parts: Iterable[str]) -> Phrases:
    """Each way to say the parts, one after another."""
    return (" ".join(filter(None, choice)) for choice in product(*parts))


@cache
def korean_number_words() -> dict[str, str]:
    """The Korean model's words for numbers under 100, as [19], by each way to spell them out."""
    spellout = spellout_of("ko")
    return {text: f"[{number}]" for number in range(100) for text in spellout.cardinals(number)}


def filled(patterns: str, **parts: list[str]) -> Phrases:
    """Each of the patterns, with each way to say the parts that it names."""
    for pattern in ways(patterns):
        names = [name for name in parts if f"{{{name}}}" in pattern]
        for choice in product(*(parts[name] for name in names)):
            yield pattern.format(**dict(zip(names, choice, strict=True)))


class Amounts:
    def __init__(self, language: str) -> None:
        self.language = language.partition("_")[0]
        self.spellout = spellout_of(language)
        self.wording = WORDINGS.get(self.language, NumberWords())

    def _with_shortenings(self, phrases: Iterable[str]) -> Phrases:
        for phrase in phrases:
            short = [re.sub(old, new, phrase) for old, new in self.wording.shortenings]
            forms = [phrase, *short] if self.language == "en" else [*short, phrase]
            yield from dict.fromkeys(forms)

    def by_rule(self, number: int, rule: str) -> Phrases:
        return self._with_shortenings(self.spellout.by_rule(number, rule))

    def ordinals(self, number: int) -> Phrases:
        return self._with_shortenings(self.spellout.ordinals(number))

    def cardinals(self, number: int, rule: str = "", has_noun: bool = False) -> Phrases:
        """The ways to say a cardinal. `rule` names the likeliest of Unicode's rule sets."""
        if self.language == "ko":
            yield from self._korean(number, rule)
            return
        yield from self.by_rule(number, rule)
        yield from self._with_shortenings(self.spellout.cardinals(number, has_noun))

    def likeliest(self, digits: str | int, count: int = 2) -> list[str]:
        return few(self.cardinals(int(digits)), count)

    def nouns(self, entry: str, count: int | None) -> list[str]:
        """A noun's forms, first those that agree with the count, which is None with decimals."""
        index = 1 if count is None else self.spellout.form_index(count)
        nouns = [noun.split("/") for noun in ways(entry)]
        agreeing = [forms[min(index, len(forms) - 1)] for forms in nouns]
        return few(chain(agreeing, *nouns), 8)

    def _korean(self, number: int, rule: str) -> Phrases:
        sino = next(self.spellout.by_rule(number, "cardinal-sinokorean"))
        if number < 100:
            yield f"[{number}]"
        yield " ".join(_KOREAN_NOTATION[piece] for piece in sino.replace(" ", ""))
        spelt = chain(self.by_rule(number, rule), [sino], self.spellout.cardinals(number))
        yield from (SOFT_HYPHEN.join(phrase.replace(" ", "")) for phrase in spelt)

    def digit_by_digit(self, digits: str) -> Phrases:
        names = [next(self.spellout.cardinals(digit)) for digit in range(10)]
        for zero in names[0], *ways(self.wording.zero):
            spoken = [names[int(digit)] if int(digit) else zero for digit in digits]
            if self.language == "ko":
                yield " ".join(_KOREAN_NOTATION[name] for name in spoken)
            yield " ".join(spoken)

    def two_digits(self, digits: str) -> Phrases:
        """The ways to say the minutes of a time, or the end of a year: 05 is "oh five"."""
        number = few(self.cardinals(int(digits)), 3)
        if digits.startswith("0"):
            if self.language == "en":
                yield from in_a_row(ways(self.wording.zero), number)
            if self.language == "ru":
                yield from self.digit_by_digit(digits)
        yield from number

    def years(self, number: int) -> Phrases:
        hundreds, rest = divmod(number, 100)
        is_french_1900s = self.language == "fr" and hundreds == 19
        if is_french_1900s:
            yield from self.cardinals(number)
        if is_french_1900s or self.language in ("en", "de", "sv", "da", "no"):
            yield from self.by_rule(number, "numbering-year")
        if self.language == "nl" and hundreds < 20:
            parts = [next(self.cardinals(part)) for part in (hundreds, 100, rest) if part]
            yield SOFT_HYPHEN.join(parts)
        if self.language == "zh":
            yield from self.digit_by_digit(str(number))

    def _in_hundreds(self, number: int) -> Phrases:
        """A number as English says years and prices: "nineteen hundred and five", "two fifty"."""
        hundreds, rest = divmod(number, 100)
        head = few(self.cardinals(hundreds), 1)
        if rest:
            yield from in_a_row(head, self.two_digits(f"{rest:02}"))
        if hundreds % 10:
            tails = in_a_row(["and", ""], few(self.cardinals(rest), 1)) if rest else [""]
            yield from in_a_row(head, ["hundred"], tails)

    def whole(self, digits: str, rule: str = "", has_noun: bool = False) -> Phrases:
        """The ways to say digits with nothing between them, which may be a year or a code."""
        is_code = len(digits) > _MOST_DIGITS or (len(digits) > 1 and digits[0] == "0")
        if is_code:
            yield from self.digit_by_digit(digits)
            if len(digits) <= 2:
                yield from self.cardinals(int(digits))
            return
        number = int(digits)
        if number in _YEARS and not has_noun:
            yield from self.years(number)
        yield from self.cardinals(number, rule, has_noun)
        if self.language == "en" and 100 < number < 10000:
            yield from self._in_hundreds(number)
        if not has_noun and (len(digits) > 2 or not number):
            yield from self.digit_by_digit(digits)

    def _decimal(self, whole: str, decimals: str) -> Phrases:
        number = int(whole or 0)
        if self.language == "ru" and len(decimals) in _RUSSIAN_PARTS:
            yield from self._russian_decimal(number, decimals)
        points = ways(self.wording.point or self.spellout.sign_word("1.1"))
        heads = few(self.cardinals(number), 3 if self.language == "ko" else 1)
        tails = [*self.digit_by_digit(decimals)]
        if len(decimals) in (2, 3) and decimals[0] != "0":
            as_number = few(self.cardinals(int(decimals)), 1)
            tails = as_number + tails if self.language in ("fr", "es", "ru") else tails + as_number
        if self.language == "ko":
            points = ["[쩜]", *points]
            heads.sort(key=lambda head: head[1:2].isdecimal())
        if self.language == "en" and not number:
            heads = [*heads, "", "oh"] if whole else ["", *heads]
        yield from in_a_row(heads, points, tails)
        if decimals == "5" and number and (half := self.wording.fractions.get("1/2")):
            yield from in_a_row(heads, [*ways(self.wording.conjunction), ""], ways(half))

    def _russian_decimal(self, number: int, decimals: str) -> Phrases:
        def counted(count: int, stem: str) -> str:
            ending = "ая" if self.spellout.form_index(count) == 0 else "ых"
            return f"{next(self.by_rule(count, 'cardinal-feminine'))} {stem}{ending}"

        yield f"{counted(number, 'цел')} {counted(int(decimals), _RUSSIAN_PARTS[len(decimals)])}"
        if (number, decimals) == (1, "5"):
            yield from ("полтора", "полторы")

    def meanings(self, written: str) -> list[tuple[str, str]]:
        """The whole part and the decimals. 1.234 may mean two things, and 1.2.3 means neither."""
        own_mark, other_mark = ".," if self.wording.has_decimal_point else ",."
        found = []
        for mark, grouping in (own_mark, other_mark), (other_mark, own_mark):
            groups = rf"[1-9]\d{{0,2}}(?:[{grouping} ']\d{{3}}|,\d\d(?=,))+"
            if match := re.fullmatch(rf"({groups}|\d*)(?:[{mark}](\d+))?", written):
                found.append((re.sub(r"\D", "", match[1]), match[2] or ""))
        return [meaning for meaning in dict.fromkeys(found) if len(meaning[0]) <= _MOST_DIGITS]

    def say(self, written: str, rule: str = "", has_noun: bool = False) -> Phrases:
        """The ways to say digits with any marks for thousands and for decimals."""
        if written.isdecimal():
            yield from self.whole(written, rule, has_noun)
            return
        meanings = self.meanings(written)
        for whole, decimals in meanings:
            if decimals:
                yield from self._decimal(whole, decimals)
            else:
                yield from self.whole(whole, rule, has_noun=True)
        if not meanings or " " in written:  # several numbers, as in 1.2.3 or 1,2,3
            first, *others = (few(self.whole(part), 1) for part in re.findall(r"\d+", written))
            points = ways(self.wording.point)[:1] + ways(self.wording.signs.get(".", ""))
            for link in [*points, ""] if "." in written else [""]:
                yield from in_a_row(first, *(part for other in others for part in ([link], other)))
