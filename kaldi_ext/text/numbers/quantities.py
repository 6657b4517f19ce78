"""The ways to say ordinals, fractions, money and measures. Each match is from `expressions`."""

import re
from itertools import chain

from kaldi_ext.text.numbers.amounts import Amounts, Phrases, few, filled, in_a_row, ways
from kaldi_ext.text.numbers.dates import DAY, days
from kaldi_ext.text.numbers.wordings import PERCENT_FIRST

_ENDING_LETTERS = str.maketrans("ºª°ᵉʳè", "oaoere", ".-:")


def ordinal(amounts: Amounts, match: re.Match[str], rule: str) -> Phrases:
    number = int(match["rank"])
    ending = match["ending"].lower().translate(_ENDING_LETTERS)
    ordinals = few(amounts.ordinals(number), 40)
    if ending:  # Russian also writes the ending of a cardinal so
        forms = chain(ordinals, amounts.cardinals(number) if amounts.language == "ru" else ())
        agreeing = [x for x in forms if x.translate(_ENDING_LETTERS).endswith(ending[-2:])]
        return iter(agreeing or ordinals)
    # A full stop may also end the sentence.
    cardinals = amounts.whole(match["rank"])
    if rule == DAY:
        return days(amounts, number)
    if rule:
        return chain(amounts.by_rule(number, rule), ordinals, cardinals)
    return chain(cardinals, ordinals)


def roman_numeral(amounts: Amounts, number: int) -> Phrases:
    ordinals = few(amounts.ordinals(number), 12)
    if amounts.language == "en":
        yield from in_a_row(["the"], ordinals)
    yield from chain(ordinals, few(amounts.cardinals(number)))


def fraction(amounts: Amounts, match: re.Match[str], rule: str) -> Phrases:
    over, under = int(match["over"]), int(match["under"])
    fractions = amounts.wording.fractions
    top_rule = "cardinal-feminine" if amounts.language == "ru" else ""
    tops = few(amounts.cardinals(over, top_rule, has_noun=True), 3)
    bottoms = amounts.likeliest(under, 3)
    phrases = ways(fractions.get(f"{over}/{under}", ""))
    if 0 < over < under != 2:
        russian_rule = "ordinal-feminine" if over == 1 else "ordinal-plural-genitive"
        forms = amounts.by_rule(under, russian_rule) if top_rule else ()
        ordinals = few(chain(forms, amounts.ordinals(under)), 1)
        patterns = ways(fractions.get("any", ""))
        patterns = patterns[-1:] if over == 1 else patterns
        phrases += filled("|".join(patterns), n=tops, d=bottoms, o=ordinals)
    phrases += in_a_row(tops[:1], ["", *ways(amounts.wording.signs.get("/", ""))], bottoms[:1])
    if match["units"]:
        links = [*ways(amounts.wording.conjunction), ""]
        return in_a_row(amounts.likeliest(match["units"]), links, phrases)
    return iter(phrases)


def code(amounts: Amounts, match: re.Match[str], rule: str) -> Phrases:
    """The ways to say a code, such as a telephone number."""
    groups = match[0].split("-")
    yield from amounts.digit_by_digit("".join(groups))
    yield from in_a_row(*(few(amounts.whole(group), 3) for group in groups))


def dash(amounts: Amounts, match: re.Match[str], rule: str) -> Phrases:
    return iter([*ways(amounts.wording.range), ""])


def measure(amounts: Amounts, match: re.Match[str], rule: str) -> Phrases:
    phrases = _unsigned_measure(amounts, match, rule)
    if not match["minus"]:
        return phrases
    minus = amounts.spellout.sign_word("-1")
    signs = [minus, "negative", ""] if amounts.language == "en" else [minus, ""]
    return in_a_row(signs, few(phrases, 16))


def _unsigned_measure(amounts: Amounts, match: re.Match[str], rule: str) -> Phrases:
    amount = match["amount"]
    scale = (match["scale"] or "").lower()
    unit = (match["unit"] or "").lower()
    if match["before"]:  # in $5m, the unit is a scale
        scale, unit = scale or unit, match["before"]
    counter = re.match("[가-힣]{0,2}", match.string[match.end() :])
    nouns = [scale or unit, *([counter[0], counter[0][:1]] if counter else [])]
    rule = rule or next(filter(None, map(amounts.wording.rules.get, nouns)), "")
    if scale or unit:
        yield from _with_unit(amounts, amount, scale, unit, "" if rule == DAY else rule)
    elif rule == DAY and amount.isdecimal() and len(amount) <= 2:
        yield from days(amounts, int(amount))
        yield from in_a_row(["the"], days(amounts, int(amount))) if amounts.language == "en" else ()
    else:
        yield from amounts.say(amount, rule)
        if amounts.language == "ru" and amount.isdecimal() and len(amount) <= 4:
            yield from amounts.ordinals(int(amount))


def _with_unit(amounts: Amounts, amount: str, scale: str, unit: str, rule: str) -> Phrases:
    units = amounts.wording.units
    whole, decimals = next(iter(amounts.meanings(amount)), ("", "0"))
    if unit == "\u0433" and re.fullmatch(r"\d{4}", amount):  # a year, and not grams
        years = chain(amounts.by_rule(int(whole), rule), amounts.ordinals(int(whole)))
        yield from in_a_row(few(years, 16), ["года", "году", "год"])
    if "ordinal" in rule:
        rule = ""
    if len(decimals) == 2 and whole and not scale and unit in amounts.wording.cents:
        yield from _price(amounts, int(whole), int(decimals), unit)
    count = None if decimals else int(whole)
    numbers = few(amounts.say(amount, rule, has_noun=True), 12)
    if unit == "%" and amounts.language in PERCENT_FIRST:
        yield from in_a_row([PERCENT_FIRST[amounts.language]], numbers)
        return
    scales = amounts.nouns(units.get(scale, scale), count) or [""]
    nouns = amounts.nouns(units.get(unit, ""), 1000 if scale else count) or [""]
    if scale == "m":
        scales = ["million"]
    if scale and amounts.language in ("fr", "es") and scale not in ("mil", "mille"):
        nouns.sort(key=lambda noun: not noun.startswith(("de ", "d'")))
    if unit.isalpha():  # the letters may be read as they stand
        nouns += [unit, " ".join(unit)]
    elif amounts.language == "ko":
        nouns.insert(0, unit)
    yield from in_a_row(numbers, scales, nouns)


def _price(amounts: Amounts, whole: int, cents: int, currency: str) -> Phrases:
    wholes = few(amounts.cardinals(whole, has_noun=True), 3)
    nouns = amounts.nouns(amounts.wording.units[currency], whole)[:2]
    if not cents:
        yield from in_a_row(wholes, nouns)
        return
    parts = few(amounts.cardinals(cents, has_noun=True), 2)
    small_nouns = amounts.nouns(amounts.wording.cents[currency], cents)[:1]
    if not whole:
        yield from in_a_row(parts, small_nouns)
    links = [*ways(amounts.wording.conjunction), ""]
    yield from in_a_row(wholes, nouns, links, parts, [*small_nouns, ""])
    yield from in_a_row(wholes, amounts.two_digits(f"{cents:02}"))
