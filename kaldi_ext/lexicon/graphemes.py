"""Graphemes as phones: the letters of a word in any alphabet, and the sounds that they spell."""

import unicodedata
from itertools import chain, pairwise
from typing import NamedTuple

from kaldi_ext.text.orthography import APOSTROPHES, Orthography, is_letter

SoundNames = tuple[str, ...]
_JOINERS = "\u200c\u200d\u180e"
_TIE_BARS = "\u0361\u035c"
# Signs that part the syllables, affixes and clitics of a word.
_BOUNDARIES = "-=.,;~+_()<>\u203f\u30fb\u0f0b\u05be\ua78a"
# Signs that change the sound before them: its length, aspiration or second articulation.
_MODIFIERS = ":\u02d0\u02d1\ua789\u00b7\u02b0\u02b1\u02b2\u02b7\u02e0\u02e4\u02c0\u02de"
# Signs of stress, downstep and upstep, which change the vowel after them.
_BEFORE_SYLLABLES = "\u02c8\u02cc\ua71b\ua71c\u2191\u2193"
_VOWELS = "aeiouyæøœɐɑɒɔəɘɚɛɜɝɞɤɨɩɪɯɵɶɷɿʅʉʊʋʌʏǝıаеиоуыэюяәөүαεηιουω"  # noqa: RUF001
_SYLLABIC_MARKS = "\u0329\u030d"


def _stands_alone(mark: str) -> bool:
    """Whether a mark is a sound of its own, as are the vowels of Indic scripts and of Thai."""
    name = unicodedata.name(mark, "")
    return "VOWEL" in name or " SARA " in name


def _is_later_jamo(letter: str) -> bool:
    """Whether it is the vowel or the last consonant of a Korean syllable."""
    return "\u1160" <= letter <= "\u11ff"


def letters_of(word: str) -> SoundNames:
    """A word's graphemes, signs too. Each keeps its combining marks, and a tie bar joins two.

    A Korean syllable gives its letters.
    """
    letters: list[str] = []
    for character in unicodedata.normalize("NFD", word):
        is_mark = unicodedata.category(character)[0] == "M" and not _stands_alone(character)
        if letters and (is_mark or letters[-1][-1] in _TIE_BARS):
            letters[-1] += character
        elif character not in _JOINERS:
            letters.append("'" if character in APOSTROPHES else character)
    return tuple(unicodedata.normalize("NFC", letter) for letter in letters)


def _is_tone(sign: str) -> bool:
    """Whether a sign marks the tone of the syllable before it, as ˥, ³ and 3 do."""
    is_accent = unicodedata.category(sign) == "Sk" or sign in "\u02c6\u02c7\u02c9\u02ca\u02cb"
    return (sign.isdigit() or is_accent or sign == "\u207b") and sign not in _MODIFIERS


def split_tone(part: str) -> tuple[str, str]:
    """A part of a word without the tone signs at its end, and those signs."""
    stem = part.rstrip("".join(filter(_is_tone, part)))
    return stem, part[len(stem) :]


def _is_vowel(letter: str) -> bool:
    first, *marks = list(unicodedata.normalize("NFD", letter.lower()))
    is_syllabic = any(mark in _SYLLABIC_MARKS for mark in marks)
    return first in _VOWELS or _stands_alone(first) or is_syllabic


def without_accents(sound: str) -> str:
    """A sound's name without its case, accents, length, stress or tone, as in á, a:, a˥ and AH0."""
    first, *others = list(unicodedata.normalize("NFD", sound.lower()))
    kept = (x for x in others if unicodedata.category(x)[0] != "M" and not _is_tone(x))
    return first + "".join(x for x in kept if x not in _MODIFIERS + _BEFORE_SYLLABLES)


class _Part(NamedTuple):
    """A stretch of a word whose sounds do not depend on the rest."""

    letters: SoundNames
    sounds: SoundNames


class Spelling:
    """Letter-to-sound rules: those of --letters, and for any other letter its own sound.

    A sign of length or tone is no phone, since it takes no time. It marks the sound that bears it.
    """

    def __init__(self, orthography: Orthography) -> None:
        self.orthography = orthography
        self._table = {letters_of(typed): sounds for typed, sounds in orthography.letters.items()}
        self._longest = max(map(len, self._table), default=1)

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

    def _bearers(self, groups: list[SoundNames], place: int) -> list[int]:
        """The places of the groups whose sounds the sign at `place` marks. A letter marks none."""
        sign = groups[place][0][0]
        if groups[place] in self._table:
            return []
        vowels = [other for other, group in enumerate(groups) if _is_vowel(group[0])]
        if sign in _BEFORE_SYLLABLES:
            return [other for other in vowels if other > place][:1]
        if sign in _MODIFIERS or self._is_tone(groups[place]):
            last = place - 1
            while last >= 0 and self._is_mark(groups[last]):
                last -= 1
            if last < 0:
                return []
            return [last] if sign in _MODIFIERS else self._nucleus(groups, last)
        return []

    def _is_tone(self, group: SoundNames) -> bool:
        """Whether a group is a tone. A digit that may begin a word is a letter, as 7 often is."""
        sign = group[0][0]
        is_letter_digit = sign.isdecimal() and sign in self.orthography.initial
        return group not in self._table and _is_tone(sign) and not is_letter_digit

    def _is_mark(self, group: SoundNames) -> bool:
        return self._is_tone(group) or (group not in self._table and group[0][0] in _MODIFIERS)

    def _nucleus(self, groups: list[SoundNames], last: int) -> list[int]:
        """The places of the vowels of the syllable that ends at `last`, or else that place."""
        vowels: list[int] = []
        for place in range(last, -1, -1):
            first_letter = groups[place][0]
            if _is_vowel(first_letter):
                vowels.append(place)
                continue
            is_onset = vowels and first_letter not in _MODIFIERS
            if is_onset or first_letter in _BOUNDARIES or self._is_tone(groups[place]):
                break
        return vowels or [last]

    def _spell(self, word: str) -> list[_Part]:
        """The word's parts. A part has no sounds if it is a boundary, or silent by the table."""
        groups = self._groups(word)
        sounds = [
            self._table.get(group, () if group[0] in _BOUNDARIES else group) for group in groups
        ]
        starts = set(range(len(groups)))
        for place, group in enumerate(groups):
            if bearers := self._bearers(groups, place):
                sounds[place] = ()
                starts -= set(range(min(place, *bearers) + 1, max(place, *bearers) + 1))
                for bearer in filter(sounds.__getitem__, bearers):
                    sounds[bearer] = (*sounds[bearer][:-1], sounds[bearer][-1] + group[0])
        return [
            _Part(tuple(chain(*groups[start:end])), tuple(chain(*sounds[start:end])))
            for start, end in pairwise([*sorted(starts), len(groups)])
        ]

    def parts(self, word: str) -> list[str]:
        """The word, cut wherever the sounds on each side do not depend on the other."""
        text = unicodedata.normalize("NFD", word)
        places = [place for place, character in enumerate(text) if character not in _JOINERS]
        cuts = []
        done = 0
        for letters, sounds in self._spell(word):
            if sounds and not _is_later_jamo(text[places[done]]):
                cuts.append(places[done])
            done += len(unicodedata.normalize("NFD", "".join(letters)))
        bounds = pairwise([0, *cuts[1:], len(text)])
        return [unicodedata.normalize("NFC", text[start:end]) for start, end in bounds]

    def sounds(self, word: str) -> SoundNames:
        """A word's sounds. Empty if it is a number, or has a sign that is no spelling."""
        signs = [group[0][0] for group in self._groups(word) if group not in self._table]
        own = self.orthography.inner + _BOUNDARIES
        starts_number = word[:1].isdecimal() and word[0] not in self.orthography.initial
        if starts_number or not all(is_letter(sign) or sign in own for sign in signs):
            return ()
        return tuple(sound for part in self._spell(word) for sound in part.sounds)
