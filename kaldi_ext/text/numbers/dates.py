"""The ways to say dates and times. Each match is of a pattern in `expressions`."""

import re
from itertools import chain

from kaldi_ext.text.numbers.amounts import Amounts, Phrases, few, filled, in_a_row, ways

DAY = "day"  # in place of a rule set, for a number beside the name of a month


def days(amounts: Amounts, day: int) -> Phrases:
    rule = amounts.wording.day_rule or ("ordinal-masculine" if day == 1 else "")
    yield from amounts.by_rule(day, rule)
    yield from amounts.ordinals(day) if amounts.wording.day_rule else ()
    yield from amounts.cardinals(day)


def date(amounts: Amounts, match: re.Match[str], rule: str) -> Phrases:
    parts = re.findall(r"\d+", match[0])
    first, second, third = map(int, parts)
    orders = [(first, second, parts[2])]
    if len(parts[0]) == 4:
        orders = [(third, second, parts[0])]
    elif amounts.language == "en":
        orders.insert(0, (second, first, parts[2]))
    names = amounts.wording.months.split()
    year_rule = amounts.wording.day_rule if amounts.language == "ru" else ""
    for day, number, year in orders:
        if 1 <= day <= 31 and 1 <= number <= len(names):
            day_names = few(chain(amounts.by_rule(day, rule), days(amounts, day)), 3)
            months = [names[number - 1]]
            if amounts.language == "de":
                months += few(amounts.ordinals(number), 3)
            years = few(amounts.whole(year, year_rule), 2)
            yield from filled(amounts.wording.dates, d=day_names, m=months, y=years)
    yield from in_a_row(*(few(amounts.whole(part), 2) for part in parts))


def month(amounts: Amounts, match: re.Match[str], rule: str) -> Phrases:
    number = int(match[0][:-1])
    return iter([f"[{number}] 월", amounts.wording.months.split()[number - 1]])


def decade(amounts: Amounts, match: re.Match[str], rule: str) -> Phrases:
    for phrase in few(amounts.whole(match["tens"]), 1):
        yield re.sub("y$", "ie", phrase) + match["plural"].lower().lstrip("'")


def time(amounts: Amounts, match: re.Match[str], rule: str) -> Phrases:
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    clock = (match["clock"] or "").lower().replace(".", "")
    is_russian = amounts.language == "ru"
    hour_rule = amounts.wording.rules.get("시" if amounts.language == "ko" else "h", "")

    def hours(number: int) -> list[str]:
        phrases = amounts.cardinals(number, hour_rule, has_noun=True)
        return few(phrases, 3 if amounts.language == "ko" else 2)

    parts = {
        "h": few(hours(hour) + hours(hour % 12 or 12), 5),
        "n": hours(hour % 12 + 1),
        "m": few(amounts.two_digits(f"{minute:02}")),
        "u": amounts.nouns(amounts.wording.units.get("ч" if is_russian else "h", ""), hour)[:3],
        "l": amounts.likeliest(60 - minute, 1),
    }
    keys = ["any", str(minute), "past" if minute < 30 else "to"] if minute else ["0"]
    patterns = [amounts.wording.times[key] for key in keys if key in amounts.wording.times]
    endings = [""]
    if clock in ("am", "pm"):
        endings = [f"{clock[0]} m", clock, f"{clock[0]}.m.", f"{clock[0]}. m."]
        patterns = patterns if minute else ["{h}", *patterns]
    yield from in_a_row(filled("|".join(patterns), **parts), endings)
    if minute and amounts.wording.range:  # a score, or chapter and verse
        yield from in_a_row(
            parts["h"][:1], ways(amounts.wording.range)[:1], amounts.likeliest(minute)
        )
