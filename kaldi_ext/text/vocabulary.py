"""A model's words: how it spells one, and how it splits what it has no single word for."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice

from kaldi_ext.text.letters import loose, lower, plain, with_their_marks, without_accents

Words = tuple[str, ...]

_GREEK = re.compile("[\u0370-\u03ff]")
_UNUSUAL_LETTER = re.compile("[^a-z'\u0430-\u044f\u4e00-\u9fff가-힣]")
_LONGEST_PIECES = 12  # of one word
_MOST_SPLITS = 6
_LEAST_TURKISH_SHARE = 0.02  # of words with a dotless i


class Vocabulary:
    def __init__(self, words: Iterable[str], is_turkish: bool = False) -> None:
        self._words = set(words)
        self._is_declared_turkish = is_turkish

    def __contains__(self, word: str) -> bool:
        return word in self._words

    def __len__(self) -> int:
        return len(self._words)

    def __iter__(self) -> Iterator[str]:
        return iter(self._words)

    @cached_property
    def is_turkish(self) -> bool:
        """Whether the small letter of I has no dot."""
        count = sum("\u0131" in word or "\u0130" in word for word in self._words)
        return self._is_declared_turkish or count > _LEAST_TURKISH_SHARE * len(self)

    def lower(self, word: str) -> str:
        return lower(word, "I" in word and self.is_turkish)

    @cached_property
    def _by_loose_form(self) -> dict[str, str]:
        """The words that differ from their loose form, by it. Of twins, fewer capitals win."""
        unusual = filter(_UNUSUAL_LETTER.search, self._words)
        forms = ((loose(self.lower(plain(word))), word) for word in unusual)
        return dict(sorted(pair for pair in forms if pair[0] != pair[1]))

    @cached_property
    def _by_capitals(self) -> dict[str, list[str]]:
        words = defaultdict(list)
        for word in sorted(word for word in self._words if not word.isascii()):
            if word.upper() != word:
                words[without_accents(word.upper())].append(word)
        return words

    def find(self, spelling: str) -> str | None:
        """The vocabulary's own spelling of one plain word."""
        if spelling in self._words:
            return spelling
        # Turks also type Istanbul and Internet, whose small i has a dot.
        for small in self.lower(spelling), spelling.lower():
            form = loose(small)
            if small in self._words:
                return small
            if word := form if form in self._words else self._by_loose_form.get(form):
                return word
        return None

    def with_what_capitals_hide(self, spelling: str, lose_accents: bool) -> list[str]:
        """The words that `spelling` may be: STRASSE hides a sharp s, and Greek capitals accents.

        `lose_accents` is true for a language whose Latin capitals may lack them too.
        """
        lose_accents = lose_accents or bool(_GREEK.match(spelling))
        if spelling.islower() or not (lose_accents or "SS" in spelling):
            return []

        def fits(word: str) -> bool:
            if spelling.isupper():
                return lose_accents or word.upper() == spelling
            return lose_accents and word[1:] == spelling[1:]

        return list(filter(fits, self._by_capitals.get(without_accents(spelling.upper()), [])))

    def splits(self, pieces: Sequence[str]) -> list[Words]:
        """A few ways to join the pieces into known words: fewest first, then longest first.

        A hyphen that ends a piece is kept inside a word, and dropped between two.
        """
        onward: list[list[Words]] = [[] for _ in pieces] + [[()]]
        for first in reversed(range(len(pieces))):
            ways: list[Words] = []
            for end in range(min(first + _LONGEST_PIECES, len(pieces)), first, -1):
                if onward[end] and (word := self.find("".join(pieces[first:end]).rstrip("-"))):
                    ways += [(word, *rest) for rest in onward[end]]
            onward[first] = list(islice(sorted(ways, key=len), _MOST_SPLITS))
        return onward[0]

    def longest_matches(self, text: str) -> Words:
        """Unspaced text cut into the longest known words. Other letters stand alone."""
        letters = with_their_marks(text)
        words = []
        first = 0
        while first < len(letters):
            ends = range(min(first + _LONGEST_PIECES, len(letters)), first + 1, -1)
            end = next((end for end in ends if self.find("".join(letters[first:end]))), first + 1)
            spelling = "".join(letters[first:end])
            words.append(self.find(spelling) or spelling)
            first = end
        return tuple(words)
