"""Whole numbers as words, by Unicode's rules, and the language whose numbers a model has.

In what is spelt out here, a soft hyphen parts the pieces of a compound.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from functools import cache

from unicode_rbnf import RbnfEngine
from unicode_rbnf.engine import RbnfError
from unicode_rbnf.plural_rules import get_plural_category

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.text.languages import standard_code
from kaldi_ext.text.letters import SOFT_HYPHEN
from kaldi_ext.text.vocabulary import Vocabulary

_PREFIX = "spellout-"
_COMMON_LANGUAGES = ("en", "de", "fr", "es", "ru", "ko", "zh", "ja", "pt", "it", "nl")
_TELLING_NUMBERS = (*range(21), *range(30, 101, 10))
_LEAST_NUMBER_WORDS = 3
_CERTAIN_SHARE = 0.95


class Spellout:
    def __init__(self, language: str) -> None:
        self.language = language
        self._engine = RbnfEngine.for_language(language)
        names = [name for name, rules in self._engine.rulesets.items() if not rules.is_private]
        self._rules = [
            name.removeprefix(_PREFIX)
            for name in names
            if name.startswith(_PREFIX) and "financial" not in name
        ]

    def by_rule(self, number: int | str, rule: str) -> Iterator[str]:
        """A number spelled out by one rule, or nothing if the language has no such rule."""
        try:
            text = "".join(self._engine.iter_format_number(number, _PREFIX + rule))
        except (RbnfError, RecursionError):
            return
        if self.language.startswith("zh"):  # the sign for zero is not the word
            text = text.replace("\u3007", "零")
        yield " ".join(text.replace(",", "").replace("\u200b", SOFT_HYPHEN).lower().split())

    def _by_kind(self, number: int, kind: str, first_rules: tuple[str, ...]) -> Iterator[str]:
        rules = [*first_rules, *(rule for rule in self._rules if rule.startswith(kind))]
        for rule in dict.fromkeys(rules):
            yield from self.by_rule(number, rule)

    def cardinals(self, number: int, has_noun: bool = False) -> Iterator[str]:
        """A cardinal in every gender and case. German counts "eins", but says "ein Euro"."""
        rules = ("cardinal-masculine", "numbering") if has_noun else ("numbering",)
        yield from self._by_kind(number, "cardinal", rules)

    def ordinals(self, number: int) -> Iterator[str]:
        yield from self._by_kind(number, "ordinal", ("ordinal", "ordinal-masculine"))

    def sign_word(self, example: str) -> str:
        """What is said for the minus of "-1", or for the point of "1.1"."""
        for rule in self._rules:
            for text in self.by_rule(example, rule):
                if " " in text:
                    return text.split()[0 if example.startswith("-") else 1]
                one = next(self.by_rule(1, rule), "")
                return text.removesuffix(one).removeprefix(one)
        return ""

    def form_index(self, number: int) -> int:
        """Which form of a noun follows the number: 0 for one, 1 for a few, and else the last."""
        return {"one": 0, "few": 1}.get(get_plural_category(self.language[:2], number), -1)


@cache
def spellout_of(language: str) -> Spellout:
    return Spellout(language)


def has_spellout(language: str) -> bool:
    """Whether there are rules for the numbers of a language, as `checked_language` names it."""
    return language in RbnfEngine.get_supported_languages()


def checked_language(code: str) -> str:
    """The library's name for a code such as de, deu or fr_CH. If it has none, the standard code."""
    known = {name.lower(): name for name in RbnfEngine.get_supported_languages()}
    wanted = code.lower().replace("-", "_")
    if language := known.get(wanted) or known.get(wanted.partition("_")[0]) or standard_code(code):
        return language
    raise KaldiExtError(
        f"--language is {code!r}: leave it out, or give an ISO 639 code, such as de or uzb"
    )


def _script(word: str) -> str:
    return unicodedata.name(word[0], "").partition(" ")[0]


def infer_language(vocabulary: Vocabulary) -> str:
    """The language with most of its number words in the vocabulary, or "" if none has a few.

    A vocabulary has foreign words too, so only languages in one of its main scripts compete.
    """
    initials = Counter(word[0] for word in vocabulary if word[:1].isalpha())
    scripts: Counter[str] = Counter()
    for initial, count in initials.items():
        scripts[_script(initial)] += count
    others = [name for name in RbnfEngine.get_supported_languages() if "_" not in name]
    best, best_count = "", _LEAST_NUMBER_WORDS - 1
    for language in dict.fromkeys([*_COMMON_LANGUAGES, *others] if scripts else []):
        spellout = spellout_of(language)
        texts = [next(spellout.cardinals(number), "") for number in _TELLING_NUMBERS]
        if not texts[1] or 3 * scripts[_script(texts[1])] < max(scripts.values()):
            continue
        if language == "zh" and scripts["HIRAGANA"] + scripts["KATAKANA"] > scripts["CJK"] / 20:
            continue
        texts += [next(spellout.ordinals(number), "") for number in _TELLING_NUMBERS[1:]]
        pieces = {word for text in texts for word in re.split("[ -]", text) if word}
        count = sum(bool(vocabulary.find(word.replace(SOFT_HYPHEN, ""))) for word in pieces)
        if count >= _CERTAIN_SHARE * len(pieces):
            return language
        if count > best_count:
            best, best_count = language, count
    return best
