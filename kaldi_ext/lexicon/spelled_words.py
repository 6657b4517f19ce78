"""Pronouncing new words for a model whose phones come from its language's spelling."""

from collections.abc import Collection
from difflib import SequenceMatcher

from kaldi_ext.graphs.hcl import Phones
from kaldi_ext.lexicon.g2p.joint_sequence import G2PHypothesis, Sounds
from kaldi_ext.lexicon.graphemes import Spelling, without_accents
from kaldi_ext.lexicon.positions import WordPositions
from kaldi_ext.lexicon.pronouncer import Pronouncer
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.text.orthography import Orthography, plain_spelling


class WordSpeller:
    """The sounds of any word, by the rules with which the model was trained."""

    def __init__(self, orthography: Orthography, positions: WordPositions) -> None:
        self._spelling = Spelling(orthography)
        self._positions = positions
        self._numbers = {name: number for number, name in positions.names.items()}

    def _number(self, name: str) -> int:
        """A sound's number, or else that of the same sound with the nearest marks, or else 0."""
        if name not in self._numbers:
            base = without_accents(name)
            kin = [x for x in self._positions.names.values() if without_accents(x) == base]
            nearest = max(kin, key=lambda x: SequenceMatcher(a=x, b=name).ratio(), default="")
            self._numbers[name] = self._numbers.get(nearest, 0)
        return self._numbers[name]

    def sounds(self, word: str) -> Sounds:
        """A word's sounds. Empty if the model lacks one, or took its sounds from a lexicon."""
        sounds = tuple(map(self._number, self._spelling.sounds(word)))
        return sounds if all(sounds) and self._spelling.orthography.spells_sounds else ()

    def phones(self, word: str) -> Phones:
        sounds = self.sounds(word)
        return self._positions.word_phones(sounds) if sounds else ()


class OrthographicPronouncer(Pronouncer):
    """The pronouncer of a new language. G2P serves only where the spelling gives no sounds."""

    def __init__(
        self,
        lexicon: dict[str, list[Phones]],
        positions: WordPositions,
        language: str,
        orthography: Orthography,
    ) -> None:
        super().__init__(lexicon, positions, language)
        self.normaliser = Normaliser(lexicon, language, orthography)
        self._orthography = orthography
        self._speller = WordSpeller(orthography, positions)

    def written(self, typed: str) -> str:
        if typed in self.lexicon:
            return typed
        return self._orthography.written(plain_spelling(typed), self.normaliser.vocabulary.lower)

    def tokens(self, name: str) -> list[str]:
        return self.normaliser.words(name)

    def guesses(
        self, typed: str, count: int, acronyms: Collection[str] = ()
    ) -> list[G2PHypothesis]:
        if known := self.known(typed):
            return known
        sounds = self._speller.sounds(typed)
        return [G2PHypothesis(sounds, 0)] if sounds else self.g2p.guesses(typed, count)

    def sounding_like(self, text: str, count: int) -> list[G2PHypothesis]:
        """Pronunciations of the words of `text` in a row. A CTC model hears the spaces too."""
        if " " not in self._orthography.letters:
            return super().sounding_like(text, count)
        sounds = self._speller.sounds(" ".join(self.normaliser.words(text)))
        return [G2PHypothesis(sounds, 0)] if sounds else []


def pronouncer_of(
    lexicon: dict[str, list[Phones]],
    positions: WordPositions,
    language: str,
    orthography: Orthography | None,
) -> Pronouncer:
    if orthography:
        return OrthographicPronouncer(lexicon, positions, language, orthography)
    return Pronouncer(lexicon, positions, language)
