"""Characters: their one plain form, their case, and which of them make words."""

import re
import unicodedata
from functools import cache

SOFT_HYPHEN = "\u00ad"
_JOINERS = "\u200c\u200d"  # invisible, but part of the spelling in Persian and in India
_SPOKEN_SIGNS = "#%&@§+=\u00d7÷±°№‰"
_SENTENCE_MARKS = "\"'“”„«»()[]{},;:!?¡¿…\u2013\u2014。、"
_PLAIN_MARKS = dict(
    zip("\u2018\u2019\u02bc\u00b4`\u2010\u2011\u2212\u2044", "'''''---/", strict=True)
)
_PLAIN_MARKS |= {"\u200b": " ", "\u0640": "", "\u00b5": "\u03bc", "℃": "°C", "℉": "°F", "㎡": "m²"}
_PRESENTATION_FORMS = ("<wide>", "<narrow>", "<font>", "<square>", "<small>", "<noBreak>")
_LIGATURES = re.compile("[\u0132\u0133\ufb00-\ufdff\ufe70-\ufefc]")
_THAI_AM = "\u0e33\u0eb3"  # a vowel sign, which Unicode calls a letter
_TURKISH_CAPITALS = str.maketrans("I\u0130", "\u0131i")
_TURKISH_LETTERS = re.compile("[\u0130\u0131\u011e\u011f]")
# Letters that writers and keyboards exchange: final sigma, yo, and Romanian commas and cedillas.
_EXCHANGED = str.maketrans("\u03c2\u0451\u015f\u0163", "\u03c3\u0435\u0219\u021b", _JOINERS)


@cache
def _plain_letter(letter: str) -> str:
    if letter in _PLAIN_MARKS:
        return _PLAIN_MARKS[letter]
    category = unicodedata.category(letter)
    decomposition = unicodedata.decomposition(letter)
    if category == "Nd":
        return str(unicodedata.digit(letter))
    if decomposition.startswith("<fraction>"):  # apart, or 2½ would be 21/2
        return " " + unicodedata.normalize("NFKC", letter).replace("\u2044", "/")
    if decomposition.startswith(_PRESENTATION_FORMS) or category == "Nl":
        return unicodedata.normalize("NFKC", letter)
    if _LIGATURES.match(letter):
        return unicodedata.normalize("NFKC", letter)
    is_invisible = category == "Cf" or "\ufe00" <= letter <= "\ufe0f"
    return "" if is_invisible and letter not in _JOINERS else letter


def plain(text: str) -> str:
    """The text with one spelling for each accent, ligature, digit and apostrophe."""
    if text.isascii():
        return text.replace("`", "'")
    return unicodedata.normalize("NFC", "".join(map(_plain_letter, text)))


def lower(word: str, is_turkish: bool = False) -> str:
    """A word in lower case. Unlike `casefold`, it keeps ß apart from ss, and knows Turkish i."""
    if is_turkish or _TURKISH_LETTERS.search(word):
        return word.translate(_TURKISH_CAPITALS).lower()
    return word.lower()


def loose(word: str) -> str:
    """A lower-case word, without the differences that never make another word of it."""
    return word.translate(_EXCHANGED).replace("i\u0307", "i")


def without_accents(word: str) -> str:
    letters = unicodedata.normalize("NFD", word)
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@cache
def is_sign(letter: str) -> bool:
    """Whether a character stands for a word, as % and € do."""
    return letter in _SPOKEN_SIGNS or unicodedata.category(letter) == "Sc"


@cache
def is_punctuation(letter: str) -> bool:
    """Whether a character is not spoken. Music notes, emoji and footnote marks are not."""
    category = unicodedata.category(letter)
    is_spoken = category[0] in "LM" or category in ("Nd", "Cs", "Co", "Cn") or is_sign(letter)
    return not is_spoken and letter not in _JOINERS and letter != "\ufffd"


def bare(token: str, keep: str = "") -> str:
    """A token without the punctuation around it, but for the marks in `keep`."""
    marks = "".join(letter for letter in token if is_punctuation(letter) and letter not in keep)
    return token.strip(marks + _JOINERS)


def with_own_marks(token: str) -> str:
    """A token without a sentence's punctuation, but with its own marks, as in .NET and A*."""
    word = token.strip(_SENTENCE_MARKS).rstrip(_SENTENCE_MARKS + ".")
    return word.lstrip(_SENTENCE_MARKS + ".") if word.startswith("..") else word


def has_leading_dot(token: str) -> bool:
    """Whether a token is a name such as .NET or .com."""
    word = with_own_marks(token)
    return word.startswith(".") and word[1:2].isalpha()


def split_at_punctuation(token: str, keep: str) -> list[str]:
    """Split at all punctuation but the marks in `keep`."""
    letters = (" " if is_punctuation(x) and x not in keep else x for x in token)
    return "".join(letters).split()


def with_their_marks(text: str) -> list[str]:
    """Each letter, together with the combining marks after it."""
    letters: list[str] = []
    for letter in text:
        if letters and (unicodedata.category(letter).startswith("M") or letter in _THAI_AM):
            letters[-1] += letter
        else:
            letters.append(letter)
    return letters
