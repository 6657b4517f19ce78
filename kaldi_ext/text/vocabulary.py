"""From text as people type it to the words of a model's vocabulary."""

import re
import unicodedata
from collections.abc import Iterable

_SPOKEN_SIGNS = "#%&@§"  # Unicode calls them punctuation, but they stand for words
_TAG = re.compile(r"<[^<>]+>|\[[^\[\]]+\]|!SIL")
_UNSPACED_SCRIPT = re.compile("[\u0e00-\u0eff\u3040-\u30ff\u3400-\u9fff]")  # Thai, kana, Han
_LONGEST_UNSPACED_WORD = 12
_PLAIN_MARKS = str.maketrans("\u2018\u2019\u02bc\u00b4`\u2010\u2011", "'''''--")


def is_tag(word: str) -> bool:
    """Whether it marks a noise or an unknown word. Such words are not scored."""
    return bool(_TAG.fullmatch(word))


def _plain(text: str) -> str:
    """One spelling for each accent, ligature and apostrophe, and no invisible characters."""
    text = unicodedata.normalize("NFKC", text.translate(_PLAIN_MARKS))
    return "".join(letter for letter in text if unicodedata.category(letter) != "Cf")


def _fold(word: str) -> str:
    """Without case. Folding the Turkish capital I with a dot leaves a second dot."""
    return word.casefold().replace("i\u0307", "i")


def _is_punctuation(letter: str) -> bool:
    return unicodedata.category(letter).startswith("P") and letter not in _SPOKEN_SIGNS


def _split(token: str, keep: str) -> list[str]:
    """Split at all punctuation but the marks in `keep`."""
    letters = (" " if _is_punctuation(x) and x not in keep else x for x in token)
    return "".join(letters).split()


class Vocabulary:
    def __init__(self, words: Iterable[str]) -> None:
        self._words = set(words)
        # Sorted, a lower-case word comes after its capitalised twin, and so replaces it.
        self._by_folded = {
            _fold(word if word.isascii() else _plain(word)): word for word in sorted(self._words)
        }

    def __contains__(self, word: str) -> bool:
        return word in self._words

    def _find(self, spelling: str) -> str | None:
        return spelling if spelling in self._words else self._by_folded.get(_fold(spelling))

    def words(self, text: str) -> list[str]:
        """The vocabulary's own spellings. A word that it lacks stays, in lower case."""
        return [word for token in text.split() for word in self._token_words(_plain(token))]

    def _token_words(self, token: str) -> list[str]:
        marks = "".join(letter for letter in token if _is_punctuation(letter))
        bare = token.strip(marks)
        if not bare:
            return []
        spellings = [token] if is_tag(token) else []
        spellings += [
            bare,
            token.strip(marks.replace("'", "")),
            token.strip(marks.replace(".", "")),
        ]
        for spelling in spellings:
            if word := self._find(spelling):
                return [word]
        for keep in "'-", "'":
            pieces = _split(bare, keep)
            if pieces != [bare] and not any(letter.isdigit() for letter in bare):
                return [word for piece in pieces for word in self._token_words(piece)]
        if _UNSPACED_SCRIPT.search(bare):
            return self._longest_matches(bare)
        return [bare.lower()]

    def _longest_matches(self, text: str) -> list[str]:
        words = []
        while text:
            sizes = range(min(len(text), _LONGEST_UNSPACED_WORD), 1, -1)
            size = next((size for size in sizes if self._find(text[:size])), 1)
            words.append(self._find(text[:size]) or text[:size])
            text = text[size:]
        return [word for word in words if not _is_punctuation(word[0])]
