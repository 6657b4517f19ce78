"""The pieces from which words are spelled: letters, each with the signs that mark its sound."""

from collections.abc import Iterable, Sequence
from functools import cache
from itertools import product

import numpy as np

from kaldi_ext.lexicon.graphemes import Spelling, split_tone, without_accents
from kaldi_ext.lexicon.word_pieces import CONTINUED, marked
from kaldi_ext.lm.kneser_ney import Tokens
from kaldi_ext.lm.model import BOUNDARY


def _with_other_tones(parts: set[str], spelling: Spelling) -> set[str]:
    """Each syllable's end with each tone of the others, as far as that needs no new sound."""
    known = {sound for part in parts for sound in spelling.sounds(part)}
    toned = [(stem, tone) for stem, tone in map(split_tone, parts) if stem and tone]
    stems, tones = {stem for stem, _ in toned}, {tone for _, tone in toned}
    joined = (stem + tone for stem, tone in product(stems, tones))
    said = {part: spelling.sounds(part) for part in joined if spelling.parts(part) == [part]}
    return {part for part, sounds in said.items() if sounds and known.issuperset(sounds)}


class PieceAlphabet:
    """The pieces of some words. Each is there twice: within a word, and at its end.

    classes: (pieces + 1,), from the boundary on. A class's pieces differ only by tone or accent.
    """

    def __init__(self, words: Iterable[str], spelling: Spelling) -> None:
        self._parts = cache(spelling.parts)
        seen = {part for word in words for part in self._parts(word)}
        parts = sorted(seen | _with_other_tones(seen, spelling))
        self.pieces = [piece for part in parts for piece in marked([part, part])]
        bases = [" ".join(map(without_accents, spelling.sounds(part))) for part in parts]
        kinds = [kind for base in bases for kind in (base + CONTINUED, base)]
        numbers = 1 + np.unique(kinds, return_inverse=True)[1]
        self.classes = np.append(BOUNDARY, numbers).astype(np.int32)

    def length(self, word: str) -> int:
        return len(self._parts(word))

    def spelled(self, sentences: Iterable[Sequence[str]]) -> Tokens:
        """The sentences, with every word in pieces."""
        rows = ([x for word in words for x in marked(self._parts(word))] for words in sentences)
        return Tokens.of(rows, self.pieces)
