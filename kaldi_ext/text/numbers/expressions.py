"""Finding dates, times, ordinals, money and measures in text."""

import re
from collections.abc import Iterable, Iterator

from kaldi_ext.text.letters import bare, is_sign
from kaldi_ext.text.numbers import dates, quantities
from kaldi_ext.text.numbers.amounts import Amounts, Phrases
from kaldi_ext.text.numbers.wordings import PERCENT_FIRST

_AMOUNT = r"(?:\d+(?:[.,]\d+|[ ']\d{3}(?!\d))*|(?<![\w.])\.\d+)"
_WORD_END = r"(?!['-]?[^\W\d_가-힣\u3040-\u9fff]|\d)"  # but a particle follows with no space
_SAYERS = {
    "date": dates.date,
    "time": dates.time,
    "decade": dates.decade,
    "month": dates.month,
    "code": quantities.code,
    "fraction": quantities.fraction,
    "ordinal": quantities.ordinal,
    "range": quantities.dash,
    "measure": quantities.measure,
}


def _any_of(words: Iterable[str]) -> str:
    return "|".join(map(re.escape, sorted(words, key=len, reverse=True))) or "(?!)"


class Expressions:
    def __init__(self, language: str) -> None:
        self.amounts = Amounts(language)
        self._language = self.amounts.language
        self.wording = wording = self.amounts.wording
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
            "fraction": r"(?<!/)(?:(?P<units>\d{1,3}) +)?"
            r"(?P<over>\d\d?)/(?P<under>\d\d?)(?![\d/])",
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
            return dates.DAY
        noun_rule = rules.get(after, "")
        is_year = len(bare(text)) == 4
        return noun_rule if noun_rule and (is_year or "ordinal" not in noun_rule) else rule

    def split(self, text: str, rule: str) -> Iterator[str | Phrases]:
        """The text between the expressions, and the ways to say each of them."""
        done = 0
        for match in self._pattern.finditer(text):
            yield text[done : match.start()]
            yield _SAYERS[str(match.lastgroup)](self.amounts, match, rule)
            done = match.end()
        yield text[done:]
