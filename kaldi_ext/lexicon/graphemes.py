"""The letters of a word in any alphabet, and a table that turns letters into sounds."""

import unicodedata
from collections.abc import Mapping
from itertools import pairwise

SoundNames = tuple[str, ...]
_JOINERS = "\u200c\u200d"


def _stands_alone(mark: str) -> bool:
    """Whether a mark is a sound of its own, as are the vowels of Indic scripts and of Thai."""
    name = unicodedata.name(mark, "")
    return "VOWEL" in name or " SARA " in name


def _is_later_jamo(letter: str) -> bool:
    """Whether it is the vowel or the last consonant of a Korean syllable."""
    return "\u1160" <= letter <= "\u11ff"


def letters_of(word: str) -> SoundNames:
    """A word's graphemes. Each keeps its combining marks, and a Korean syllable gives its letters.

    An apostrophe is a letter. Hyphens and other punctuation are not.
    """
    letters: list[str] = []
    for character in unicodedata.normalize("NFD", word):
        kind = unicodedata.category(character)[0]
        if kind == "M" and letters and not _stands_alone(character):
            letters[-1] += character
        elif (kind != "P" or character == "'") and character not in _JOINERS:
            letters.append(character)
    return tuple(unicodedata.normalize("NFC", letter) for letter in letters)


def _is_letter(letter: str) -> bool:
    """Whether a grapheme is a letter. The sound of a digit or a sign cannot be told from it."""
    return letter[0] == "'" or unicodedata.category(letter[0])[0] in "LM"


def without_accents(sound: str) -> str:
    """A sound's name without accents, or the digit that marks stress or tone, as in AH0."""
    first, *others = list(unicodedata.normalize("NFD", sound))
    kept = (x for x in others if unicodedata.category(x)[0] != "M" and not x.isdigit())
    return first + "".join(kept)


class Spelling:
    """Letter-to-sound rules, for letters or groups of them. Any other letter is its own sound."""

    def __init__(self, table: Mapping[SoundNames, SoundNames]) -> None:
        self._table = table
        self.has_table = bool(table)
        self._longest = max(map(len, table), default=1)

    def _groups(self, word: str) -> list[SoundNames]:
        """A word's letters, as the longest groups that the table has."""
        letters = letters_of(word)
        groups = []
        while letters:
            sizes = range(min(self._longest, len(letters)), 1, -1)
            size = next((size for size in sizes if letters[:size] in self._table), 1)
            groups.append(letters[:size])
            letters = letters[size:]
        return groups

    def parts(self, word: str) -> list[str]:
        """The word, cut before each group of letters that has a sound."""
        text = unicodedata.normalize("NFD", word)
        cuts = []
        end = 0
        for group in self._groups(word):
            start = text.index(unicodedata.normalize("NFD", group[0])[0], end)
            end = start + len(unicodedata.normalize("NFD", "".join(group)))
            if self._table.get(group, group) and not _is_later_jamo(text[start]):
                cuts.append(start)
        bounds = pairwise([0, *cuts[1:], len(text)])
        return [unicodedata.normalize("NFC", text[start:end]) for start, end in bounds]

    def sounds(self, word: str) -> SoundNames:
        """A word's sounds. Empty if it has a digit or a sign that the table lacks."""
        groups = self._groups(word)
        if not all(group in self._table or _is_letter(group[0]) for group in groups):
            return ()
        return tuple(sound for group in groups for sound in self._table.get(group, group))
