"""The letters of a CTC model as phones: which outputs are letters, and how words are spelled."""

import unicodedata
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import chain, product

from kaldi_ext.lexicon.biphones import SILENCE_NAME
from kaldi_ext.lexicon.graphemes import SoundNames, Spelling, letters_of, without_accents
from kaldi_ext.lexicon.word_pieces import CONTINUED
from kaldi_ext.text.orthography import Orthography, is_letter, plain_spelling

_HYPHEN = "-"
_MOST_MARKS = 2  # on one letter


def letter_of(spelling: str, lower: Callable[[str], str]) -> str:
    """An output's letter in lower case. It is a space for the space, and "" for any other sign."""
    if spelling in (" ", _HYPHEN):
        return spelling
    letter = unicodedata.normalize("NFC", lower(plain_spelling(spelling)))
    is_spelling = all(is_letter(x) or x.isdecimal() for x in letter) and " " not in letter
    return letter if is_spelling and letters_of(letter) else ""


def _with_marks(letters: Sequence[str]) -> Iterator[SoundNames]:
    """Each letter with the combining marks that have outputs of their own, as in Thai or Hindi."""
    marks = [letter for letter in letters if len(letters_of(f"a{letter}")) == 1]
    bases = [letter for letter in letters if letter not in marks]
    for count in range(_MOST_MARKS, 0, -1):
        yield from product(bases, *[marks] * count)


class CtcLexicon:
    """The pronunciations of words, and of the single letters that spell any other word.

    letters: the model's, in the order of their sounds. One that it lacks is said without accents.
    """

    def __init__(self, orthography: Orthography) -> None:
        self.orthography = orthography
        self._letters = set(chain.from_iterable(orthography.letters.values())) - {SILENCE_NAME}
        self.letters = sorted(self._letters)
        self._spelling = Spelling(orthography)

    @classmethod
    def of_letters(cls, letters: Collection[str]) -> "CtcLexicon":
        """The lexicon whose spelling rules make a word's sounds the outputs that write it."""
        ordered = sorted(letters)
        groups = [*_with_marks(ordered), *((letter,) for letter in ordered)]
        table = {unicodedata.normalize("NFC", "".join(group)): group for group in groups}
        table[" "] = (SILENCE_NAME,)  # between the words of a sound-alike
        return cls(Orthography(inner=_HYPHEN if _HYPHEN in letters else "", letters=table))

    def __call__(self, word: str) -> list[SoundNames]:
        stem = word.removesuffix(CONTINUED)
        if stem in self._letters:
            return [(stem,)]
        spelled = self._spelling.sounds(stem)
        sounds = tuple(x if x in self._letters else without_accents(x) for x in spelled)
        return [sounds] if sounds and self._letters.issuperset(sounds) else []
