"""The sounds of a language, and the contexts in which each gets pdfs of its own."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.hmm.denominator import phone_pair_counts
from kaldi_ext.lexicon.biphones import Biphones, marked_sounds
from kaldi_ext.lexicon.graphemes import SoundNames, without_accents

Pronouncer = Callable[[str], Sequence[SoundNames]]  # no pronunciation if it cannot say the word
_LEAST_PAIR_COUNT = 5
_MOST_PAIRS = 900  # which keeps the output layer within the size of a usual donor's
_HALF_LOOSE_COUNT = 20.0


def looseness(counts: Floats) -> Floats:
    """How freely something that occurs so often may leave what it is tied to, from 0 to 1."""
    return counts / (counts + _HALF_LOOSE_COUNT)


class PhoneInventory:
    """The phones of the training transcripts. `names` has them from number 1 on.

    counts: (sounds,), from silence on.  pair_counts: (marked sounds, marked sounds).
    """

    def __init__(self, pronounce: Pronouncer, transcripts: Sequence[Sequence[str]]) -> None:
        self._pronounce = cache(pronounce)
        counts = Counter(
            sound for words in transcripts for word in words for sound in self._pronounce(word)[0]
        )
        self.names = sorted(counts)
        self._numbers = {name: number for number, name in enumerate(self.names, 1)}
        self._likeliest_of_base = {
            without_accents(name): self._numbers[name]
            for name in sorted(counts, key=counts.__getitem__)
        }
        self.counts = np.array([0, *(counts[name] for name in self.names)])
        spelled = (map(marked_sounds, self.spelled(words)) for words in transcripts)
        marked = (np.concatenate(list(words)) for words in spelled)
        self.pair_counts = phone_pair_counts(marked, 2 * len(self.names) + 1)
        rarest_kept = np.sort(self.pair_counts, axis=None)[-_MOST_PAIRS - 1 :][0]
        is_frequent = (self.pair_counts >= _LEAST_PAIR_COUNT) & (self.pair_counts > rarest_kept)
        self.biphones = Biphones.of(is_frequent)

    @property
    def bases(self) -> Ints:
        """Each sound's base, which is shared by those that differ by accents. Silence has 0."""
        return np.unique(["", *map(without_accents, self.names)], return_inverse=True)[1]

    def pronunciations(self, word: str) -> list[tuple[int, ...]]:
        """A word's phone numbers. A sound that the speech lacks becomes one with another accent."""
        found = (tuple(map(self._number, sounds)) for sounds in self._pronounce(word))
        return [numbers for numbers in dict.fromkeys(found) if all(numbers)]

    def spelled(self, words: Sequence[str]) -> list[tuple[int, ...]]:
        """Each word by its first pronunciation."""
        return [self.pronunciations(word)[0] for word in words]

    def _number(self, name: str) -> int:
        return self._numbers.get(name) or self._likeliest_of_base.get(without_accents(name), 0)
