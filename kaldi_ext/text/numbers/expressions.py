"""Finding dates, times, ordinals, money and measures in text, and the ways to say each."""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, product

from kaldi_ext.text.letters import bare, is_sign
from kaldi_ext.text.numbers.amounts import Amounts, Phrases, few, in_a_row, ways
from kaldi_ext.text.numbers.wordings import PERCENT_FIRST

Match = re.Match[str]

DAY = "day"  # in place of a rule set, for a number beside the name of a month
_AMOUNT = r"(?:\d+(?:[.,]\d+|[ ']\d{3}(?!\d))*|(?<![\w.])\.\d+)"
_WORD_END = r"(?!['-]?[^\W\d_가-힣\u3040-\u9fff]|\d)"  # but a particle follows with no space
_ENDING_LETTERS = str.maketrans("ºª°ᵉʳè", "oaoere", ".-:")


def _any_of(words: Iterable[str]) -> str:
    return "|".join(map(re.escape, sorted(words, key=len, reverse=True))) or "(?!)"


def _filled(patterns: str, **parts: list[str]) -> Phrases:
    """Each of the patterns, with each way to say the parts that it names."""
    for pattern in ways(patterns):
        names = [name for name in parts if f"{{{name}}}" in pattern]
        for choice in product(*(parts[name] for name in names)):
            yield pattern.format(**dict(zip(names, choice, strict=True)))


class Expressions:
    def __init__(self, language: str) -> None:
        self._amounts = Amounts(language)
        self._language = self._amounts.language
        self.wording = wording = self._amounts.wording
        self._months = wording.months.split()
        units = [*wording.units, *(["%"] if self._language in PERCENT_FIRST else [])]
        self._signs_before = [unit for unit in units if len(unit) == 1 and is_sign(unit)]
        unit = f"(?:{_any_of(units)}){_WORD_END}"
        scale = f"(?:{_any_of(wording.scales.split())}){_WORD_END}"
        clock = r"uhr\b" if self._language == "de" else r"[ap]\.?m\b\.?"
        hour_mark = ":| ?h ?" if self._language == "fr" else rf":|\.(?=\d\d ?(?:{clock}))"
        kinds = {
            "date": r"(?<![\d.])(?:\d{4}-\d\d-\d\d|\d\d?(?P<link>[./-])\d\d?(?P=link)\d{4}"
            r"|\d\d?/\d\d?/\d\d)(?!\d)",
            "code": r"\d{2,}(?:-\d{2,}){2,}|(?<!\d)\d{3}-\d{4}(?!\d)",
            "time": rf"(?P<hour>[01]?\d|2[0-4])(?:(?:{hour_mark})(?P<minute>[0-5]\d)(?!:?\d)"
            rf"|(?= ?(?:{clock})))(?: ?(?P<clock>{clock}))?",
            "fraction": r"(?<!/)(?:(?P<units>\d{1,3}) +)?(?P<over>\d\d?)/(?P<under>\d\d?)(?![\d/])",
            "decade": rf"(?P<tens>\d{{1,3}}0)(?P<plural>{wording.decade_endings or '(?!)'})\b",
            "month": r"(?:1[0-2]|[1-9])월" if self._language == "ko" else "(?!)",
            "ordinal": rf"(?P<rank>\d{{1,9}})(?P<ending>{wording.ordinal_endings or '(?!)'})(?!\w)",
            "range": r"(?<=[\d%])[-\u2013~](?=\D?\d)",
            "measure": r"(?P<minus>(?<![\w.,%-])-)?"
            rf"(?:(?P<before>{_any_of(self._signs_before)}) ?)?"
            rf"(?P<amount>{_AMOUNT})(?: ?(?P<scale>{scale})\.?)?(?:[ -]?(?P<unit>{unit}))?",
        }
        pattern = "|".join(f"(?P<{kind}>{pattern})" for kind, pattern in kinds.items())
        self._pattern = re.compile(pattern, re.IGNORECASE)
        self._sequel = re.compile(rf"(?:{unit}|{scale}|{clock})", re.I)

    def continues(self, text: str, token: str) -> bool:
        """Whether the next token belongs to the expression that `text` ends in."""
        if token[0].isdecimal():
            if bare(text) in self._signs_before or re.search(r"\d ?h$", text):
                return True
            if re.search(r"(?<![\d.,:/])\d{1,3}$", text) and re.match(r"\d{3}(?!\d)", token):
                return token[0] == "0" or not self.wording.has_decimal_point
            return bool(re.fullmatch(r"\D*\d{1,3} \d/\d\d?\D*", f"{text} {token}"))
        if not any(map(str.isdecimal, text)):
            return False
        last_word = bare(text.rpartition(" ")[2]).lower()
        is_open = text[-1].isdecimal() or last_word in self.wording.scales.split()
        return is_open and bool(self._sequel.match(token.lstrip()))

    def likeliest_rule(self, before: str, text: str, after: str) -> str:
        """The rule set that the words around an expression call for, or DAY, or nothing."""
        before, after = bare(before).lower(), bare(after).lower()
        rules = self.wording.rules
        rule = rules.get(before + "+", "")
        if rule.startswith("ordinal"):
            return rule if text.endswith(".") else ""
        if after in self._months or (self._language == "en" and before in self._months):
            return DAY
        noun_rule = rules.get(after, "")
        is_year = len(bare(text)) == 4
        return noun_rule if noun_rule and (is_year or "ordinal" not in noun_rule) else rule

    def split(self, text: str, rule: str) -> Iterator[str | Phrases]:
        """The text between the expressions, and the ways to say each of them."""
        done = 0
        for match in self._pattern.finditer(text):
            yield text[done : match.start()]
            yield getattr(self, f"_{match.lastgroup}")(match, rule)
            done = match.end()
        yield text[done:]

    def roman(self, number: int) -> Phrases:
        ordinals = few(self._amounts.ordinals(number), 12)
        if self._language == "en":
            yield from in_a_row(["the"], ordinals)
        yield from chain(ordinals, few(self._amounts.cardinals(number)))

    def _numbers(self, digits: str | int, count: int = 2) -> list[str]:
        return few(self._amounts.cardinals(int(digits)), count)

    def _days(self, day: int) -> Phrases:
        rule = self.wording.day_rule or ("ordinal-masculine" if day == 1 else "")
        yield from self._amounts.by_rule(day, rule)
        yield from self._amounts.ordinals(day) if self.wording.day_rule else ()
        yield from self._amounts.cardinals(day)

    def _date(self, match: Match, rule: str) -> Phrases:
        parts = re.findall(r"\d+", match[0])
        first, second, third = map(int, parts)
        orders = [(first, second, parts[2])]
        if len(parts[0]) == 4:
            orders = [(third, second, parts[0])]
        elif self._language == "en":
            orders.insert(0, (second, first, parts[2]))
        year_rule = self.wording.day_rule if self._language == "ru" else ""
        for day, month, year in orders:
            if 1 <= day <= 31 and 1 <= month <= len(self._months):
                days = few(chain(self._amounts.by_rule(day, rule), self._days(day)), 3)
                months = [self._months[month - 1]]
                if self._language == "de":
                    months += few(self._amounts.ordinals(month), 3)
                years = few(self._amounts.whole(year, year_rule), 2)
                yield from _filled(self.wording.dates, d=days, m=months, y=years)
        yield from in_a_row(*(few(self._amounts.whole(part), 2) for part in parts))

    def _time(self, match: Match, rule: str) -> Phrases:
        hour, minute = int(match["hour"]), int(match["minute"] or 0)
        clock = (match["clock"] or "").lower().replace(".", "")
        is_russian = self._language == "ru"
        hour_rule = self.wording.rules.get("시" if self._language == "ko" else "h", "")

        def hours(number: int) -> list[str]:
            phrases = self._amounts.cardinals(number, hour_rule, has_noun=True)
            return few(phrases, 3 if self._language == "ko" else 2)

        parts = {
            "h": few(hours(hour) + hours(hour % 12 or 12), 5),
            "n": hours(hour % 12 + 1),
            "m": few(self._amounts.two_digits(f"{minute:02}")),
            "u": self._nouns(self.wording.units.get("ч" if is_russian else "h", ""), hour)[:3],
            "l": self._numbers(60 - minute, 1),
        }
        keys = ["any", str(minute), "past" if minute < 30 else "to"] if minute else ["0"]
        patterns = [self.wording.times[key] for key in keys if key in self.wording.times]
        endings = [""]
        if clock in ("am", "pm"):
            endings = [f"{clock[0]} m", clock, f"{clock[0]}.m.", f"{clock[0]}. m."]
            patterns = patterns if minute else ["{h}", *patterns]
        yield from in_a_row(_filled("|".join(patterns), **parts), endings)
        if minute and self.wording.range:  # a score, or chapter and verse
            yield from in_a_row(parts["h"][:1], ways(self.wording.range)[:1], self._numbers(minute))

    def _fraction(self, match: Match, rule: str) -> Phrases:
        over, under = int(match["over"]), int(match["under"])
        fractions = self.wording.fractions
        top_rule = "cardinal-feminine" if self._language == "ru" else ""
        tops = few(self._amounts.cardinals(over, top_rule, has_noun=True), 3)
        bottoms = self._numbers(under, 3)
        phrases = ways(fractions.get(f"{over}/{under}", ""))
        if 0 < over < under != 2:
            russian_rule = "ordinal-feminine" if over == 1 else "ordinal-plural-genitive"
            forms = self._amounts.by_rule(under, russian_rule) if top_rule else ()
            ordinals = few(chain(forms, self._amounts.ordinals(under)), 1)
            patterns = ways(fractions.get("any", ""))
            patterns = patterns[-1:] if over == 1 else patterns
            phrases += _filled("|".join(patterns), n=tops, d=bottoms, o=ordinals)
        phrases += in_a_row(tops[:1], ["", *ways(self.wording.signs.get("/", ""))], bottoms[:1])
        if match["units"]:
            links = [*ways(self.wording.conjunction), ""]
            return in_a_row(self._numbers(match["units"]), links, phrases)
        return iter(phrases)

    def _decade(self, match: Match, rule: str) -> Phrases:
        for phrase in few(self._amounts.whole(match["tens"]), 1):
            yield re.sub("y$", "ie", phrase) + match["plural"].lower().lstrip("'")

    def _code(self, match: Match, rule: str) -> Phrases:
        """Such as a telephone number."""
        groups = match[0].split("-")
        yield from self._amounts.digit_by_digit("".join(groups))
        yield from in_a_row(*(few(self._amounts.whole(group), 3) for group in groups))

    def _month(self, match: Match, rule: str) -> Phrases:
        number = int(match[0][:-1])
        return iter([f"[{number}] 월", self._months[number - 1]])

    def _ordinal(self, match: Match, rule: str) -> Phrases:
        number = int(match["rank"])
        ending = match["ending"].lower().translate(_ENDING_LETTERS)
        ordinals = few(self._amounts.ordinals(number), 40)
        if ending:  # Russian also writes the ending of a cardinal so
            forms = chain(
                ordinals, self._amounts.cardinals(number) if self._language == "ru" else ()
            )
            agreeing = [x for x in forms if x.translate(_ENDING_LETTERS).endswith(ending[-2:])]
            return iter(agreeing or ordinals)
        # A full stop may also end the sentence.
        cardinals = self._amounts.whole(match["rank"])
        if rule == DAY:
            return self._days(number)
        if rule:
            return chain(self._amounts.by_rule(number, rule), ordinals, cardinals)
        return chain(cardinals, ordinals)

    def _range(self, match: Match, rule: str) -> Phrases:
        return iter([*ways(self.wording.range), ""])

    def _nouns(self, entry: str, count: int | None) -> list[str]:
        """The forms that agree with the count come first. None is an amount with decimals."""
        index = 1 if count is None else self._amounts.spellout.form_index(count)
        nouns = [noun.split("/") for noun in ways(entry)]
        agreeing = [forms[min(index, len(forms) - 1)] for forms in nouns]
        return few(chain(agreeing, *nouns), 8)

    def _measure(self, match: Match, rule: str) -> Phrases:
        phrases = self._unsigned_measure(match, rule)
        if not match["minus"]:
            return phrases
        minus = self._amounts.spellout.sign_word("-1") or "마이너스" * (self._language == "ko")
        signs = [minus, "negative", ""] if self._language == "en" else [minus, ""]
        return in_a_row(signs, few(phrases, 16))

    def _unsigned_measure(self, match: Match, rule: str) -> Phrases:
        amount = match["amount"]
        scale = (match["scale"] or "").lower()
        unit = (match["unit"] or "").lower()
        if match["before"]:  # in $5m, the unit is a scale
            scale, unit = scale or unit, match["before"]
        counter = re.match("[가-힣]{0,2}", match.string[match.end() :])
        nouns = [scale or unit, *([counter[0], counter[0][:1]] if counter else [])]
        rule = rule or next(filter(None, map(self.wording.rules.get, nouns)), "")
        if scale or unit:
            yield from self._with_unit(amount, scale, unit, "" if rule == DAY else rule)
        elif rule == DAY and amount.isdecimal() and len(amount) <= 2:
            yield from self._days(int(amount))
            yield from in_a_row(["the"], self._days(int(amount))) if self._language == "en" else ()
        else:
            yield from self._amounts.say(amount, rule)
            if self._language == "ru" and amount.isdecimal() and len(amount) <= 4:
                yield from self._amounts.ordinals(int(amount))

    def _with_unit(self, amount: str, scale: str, unit: str, rule: str) -> Phrases:
        units = self.wording.units
        whole, decimals = next(iter(self._amounts.meanings(amount)), ("", "0"))
        if unit == "\u0433" and len(amount) == 4:  # a year, and not grams
            years = chain(
                self._amounts.by_rule(int(whole), rule), self._amounts.ordinals(int(whole))
            )
            yield from in_a_row(few(years, 16), ["года", "году", "год"])
        if "ordinal" in rule:
            rule = ""
        if len(decimals) == 2 and whole and not scale and unit in self.wording.cents:
            yield from self._price(int(whole), int(decimals), unit)
        count = None if decimals else int(whole)
        numbers = few(self._amounts.say(amount, rule, has_noun=True), 12)
        if unit == "%" and self._language in PERCENT_FIRST:
            yield from in_a_row([PERCENT_FIRST[self._language]], numbers)
            return
        scales = self._nouns(units.get(scale, scale), count) or [""]
        nouns = self._nouns(units.get(unit, ""), 1000 if scale else count) or [""]
        if scale == "m":
            scales = ["million"]
        if scale and self._language in ("fr", "es") and scale not in ("mil", "mille"):
            nouns.sort(key=lambda noun: not noun.startswith(("de ", "d'")))
        if unit.isalpha():  # the letters may be read as they stand
            nouns += [unit, " ".join(unit)]
        elif self._language == "ko":
            nouns.insert(0, unit)
        yield from in_a_row(numbers, scales, nouns)

    def _price(self, whole: int, cents: int, currency: str) -> Phrases:
        wholes = few(self._amounts.cardinals(whole, has_noun=True), 3)
        nouns = self._nouns(self.wording.units[currency], whole)[:2]
        if not cents:
            yield from in_a_row(wholes, nouns)
            return
        parts = few(self._amounts.cardinals(cents, has_noun=True), 2)
        small_nouns = self._nouns(self.wording.cents[currency], cents)[:1]
        if not whole:
            yield from in_a_row(parts, small_nouns)
        links = [*ways(self.wording.conjunction), ""]
        yield from in_a_row(wholes, nouns, links, parts, [*small_nouns, ""])
        yield from in_a_row(wholes, self._amounts.two_digits(f"{cents:02}"))
