"""The orthography of a new language: which signs and capitals belong to its words."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property

from kaldi_ext.text.letters import is_punctuation, is_sign, plain

APOSTROPHES = "'\u2019\u02bc\u2018"
QUOTATION = re.compile(
    r"(?<![\w'\u2019])['\u2018](?=\w)((?:[^'\u2018\u2019]|(?<=\w)['\u2019](?=\w)){1,400})"
    r"(?<!\s)['\u2019](?!\w)"
)
_CHEROKEE = "\u13a0-\u13f5"  # its usual letters are capitals to Unicode
# Spacing accents may be tones, and Mongolian has a vowel separator. `plain` would take them.
_TO_BE_PLAIN = re.compile("[^`\u00b4\u180e]+")
# Dashes, ellipses, and the apostrophe that keeps a spreadsheet's cell from being a formula.
_NO_SPELLING = re.compile(r"--+|\.\.+|^'(?=[-=+@]\w)")


@cache
def is_letter(character: str) -> bool:
    """Whether a character is part of a word in any orthography, as ˥ and ³ are."""
    category = unicodedata.category(character)
    if category == "Sk":
        return character.isascii() or "\xa0" < character < "\uff00"
    if category in ("No", "Sm") and unicodedata.decomposition(character).startswith("<su"):
        return True
    is_other = is_punctuation(character) or is_sign(character) or character.isdecimal()
    return not is_other or character in "'\u180e"


def plain_spelling(text: str) -> str:
    """The text in NFC with plain apostrophes, and with a space for each dash or ellipsis."""
    return _NO_SPELLING.sub(" ", _TO_BE_PLAIN.sub(lambda part: plain(part[0]), text))


def shape_of(text: str) -> str:
    """The text with an `a` for each letter, for patterns that `re` has no class for."""
    return "".join("a" if is_letter(character) else character for character in text)


def _any_of(characters: str) -> str:
    return f"[{re.escape(characters)}]" if characters else r"[^\s\S]"


@dataclass(frozen=True)
class Orthography:
    """A language's spelling rules. Other signs are punctuation, and other capitals become small.

    initial, inner, final: the signs, digits and capitals that are kept in that place of a word.
    apostrophe: the one in which all kinds are written.
    quotes: the apostrophes that open a quotation, if another closes it.
    is_spaced: whether spaces part the words even in a script such as Thai.
    letters: the sounds of letters or groups of them, as --letters gave them.
    spells_sounds: whether a word's letters tell its sounds. If not, they came from a lexicon.
    """

    initial: str = ""
    inner: str = ""
    final: str = ""
    apostrophe: str = "'"
    quotes: str = "'\u2018"
    is_spaced: bool = True
    letters: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    spells_sounds: bool = True

    @cached_property
    def _word(self) -> re.Pattern[str]:
        """The pattern of a word's shape. Brackets are kept in pairs, as in s<um>ulat."""
        pairs = [rf"\{left}a+\{right}" for left, right in ("()", "<>") if left in self.inner]
        letter = "|".join(["a", *pairs])
        inner = _any_of(re.sub("[(<]", "", self.inner))
        initial, final = _any_of(self.initial), _any_of(self.final)
        return re.compile(rf"{initial}{{0,8}}(?:{letter})(?:{inner}*(?:{letter}))*{final}*")

    def without_quotations(self, text: str) -> str:
        """The text with double marks for single quotation marks, which would pass for letters."""
        return QUOTATION.sub(lambda x: f'"{x[1]}"' if x[0][0] in self.quotes else x[0], text)

    def words(self, token: str, lower: Callable[[str], str] = str.lower) -> list[str] | None:
        """The words between two spaces. None if a number, or a sign such as %, must be read out."""
        text = plain_spelling(token)
        shape = shape_of(text)
        others = self._word.sub("", shape)
        signs = (x for x in others if is_sign(x) and (x not in self.inner or x in self.letters))
        if any(signs) or any(map(str.isdecimal, others)):
            return None
        words = (text[slice(*match.span())] for match in self._word.finditer(shape))
        return [self.written(word, lower) for word in words if word.strip("'\u200c\u200d\ufe0f")]

    def written(self, word: str, lower: Callable[[str], str] = str.lower) -> str:
        """A plain word with the language's apostrophe, and only the capitals that are sounds."""
        capitals = "".join(filter(str.isupper, self.inner))
        first_capitals = "".join(filter(str.isupper, self.initial))
        if word.isupper() and not set(filter(str.isupper, word)) <= set(capitals):
            capitals = first_capitals = ""  # an acronym or a heading
        kept = f"(^{_any_of(first_capitals)}|(?!^){_any_of(capitals)}|[{_CHEROKEE}])"
        parts = re.split(kept, word)
        parts[::2] = map(lower, parts[::2])
        return unicodedata.normalize("NFC", "".join(parts)).replace("'", self.apostrophe)

    def is_in_word(self, aside: re.Match[str]) -> bool:
        """Whether what looks like an aside is spelling: `Ta:` with a long vowel, or an infix."""
        typed = aside[0]
        if typed.endswith(":"):
            return ":" in self.final and not (typed.isupper() and len(typed) > 3)
        before = aside.string[: aside.start()][-1:]
        after = aside.string[aside.end() :][:1]
        return typed[0] in self.inner and " " not in typed and "a" in shape_of(before + after)
