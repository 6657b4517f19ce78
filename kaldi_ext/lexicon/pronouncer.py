"""How new words are written and said: by spelling, in pieces, as letters, or as other words."""

import re
from collections.abc import Collection, Iterable, Sequence
from functools import cached_property

from kaldi_ext.graphs.hcl import Phones
from kaldi_ext.lexicon.g2p.joint_sequence import (
    G2PHypothesis,
    JointSequenceG2P,
    Sounds,
    best_guesses,
)
from kaldi_ext.lexicon.positions import WordPositions
from kaldi_ext.lexicon.word_pieces import CONTINUED
from kaldi_ext.text.asides import is_tag
from kaldi_ext.text.letters import bare, has_leading_dot, is_sign, with_own_marks
from kaldi_ext.text.normaliser import Normaliser

_USUAL_CASE = 0.9  # the share of a vocabulary's words that makes a case its rule
_ALWAYS_SPELT = 3  # letters. So short a word may be an acronym, however it is typed
LONGEST_ACRONYM = 5
_OTHER_WAY_COST = (
    1.0  # of each later reading of a number, and of spelling out a word in small letters
)
_READINGS = 3
_DISAMBIGUATION_SYMBOL = re.compile(r"#\d+")


class Pronouncer:
    """Spells and pronounces new words. It trains G2P on the lexicon when a word first needs it."""

    def __init__(
        self, lexicon: dict[str, list[Phones]], positions: WordPositions, language: str
    ) -> None:
        self.lexicon = lexicon
        self.normaliser = Normaliser(lexicon, language)
        self._positions = positions

    @cached_property
    def entries(self) -> list[tuple[str, Sounds]]:
        """The entries that train G2P: all but noises, and pieces that only begin a word."""
        words = (word for word in self.lexicon if not (is_tag(word) or word.endswith(CONTINUED)))
        return [(word, guess.sounds) for word in words for guess in self.known(word)]

    @cached_property
    def g2p(self) -> JointSequenceG2P:
        return JointSequenceG2P(self.entries)

    @cached_property
    def _share_in_capitals(self) -> tuple[float, float]:
        """The shares of the lexicon's words that have only capitals, and that have any."""
        words = [word for word in self.lexicon if not is_tag(word)] or [""]
        with_capitals = [word for word in words if word != word.lower()]
        return sum(map(str.isupper, with_capitals)) / len(words), len(with_capitals) / len(words)

    def written(self, typed: str) -> str:
        """The model's own spelling of a word. A new one gets the case of the model's words."""
        vocabulary = self.normaliser.vocabulary
        if word := vocabulary.find(typed):
            return word
        only_capitals, any_capitals = self._share_in_capitals
        if only_capitals > _USUAL_CASE:
            return typed.upper()
        return vocabulary.lower(typed) if any_capitals < 1 - _USUAL_CASE else typed

    def tokens(self, name: str) -> list[str]:
        """The words of a name, still as typed. A number by itself is read out."""
        tokens = []
        for token in name.split():
            word = self._spelling(token)
            if any(map(str.isalpha, word)) or (word and word in self.lexicon):
                tokens.append(word)
            else:
                tokens += self.normaliser.words(token)
        return tokens

    def _spelling(self, token: str) -> str:
        """A token without the punctuation around it, unless that belongs to the word."""
        if token in self.lexicon:
            return token
        marked = with_own_marks(token)
        is_own = has_leading_dot(token) or self.normaliser.vocabulary.find(marked)
        return marked if is_own else bare(token)

    def with_sound_alikes(self, name: str, sounds_like: str) -> list[tuple[str, str]]:
        """The words of a name, each with what it sounds like.

        The name stays as it is typed if an everyday word would otherwise get another's sound,
        as `a` would from `A* = a star`, and `hundred` from `401 = four oh one`.
        """
        pairs = _paired(self.tokens(name), sounds_like)
        typed = [self._as_typed(token) for token in name.split() if self.tokens(token)]
        for token, other in pairs:
            word = self.written(token)
            if token not in typed and word in self.lexicon and word != self.written(other):
                return _paired(typed, sounds_like)
        return pairs

    def _as_typed(self, token: str) -> str:
        """A token without quotation marks. Kaldi reserves #1 and the like, so they are spelt."""
        typed = token.strip('"“”„«»(),;:')
        return "_".join(self.tokens(typed)) if _DISAMBIGUATION_SYMBOL.fullmatch(typed) else typed

    def known(self, word: str) -> list[G2PHypothesis]:
        return [
            G2PHypothesis(self._positions.sounds(phones), 0)
            for phones in self.lexicon.get(word, [])
        ]

    def spelt(self, typed: str, count: int) -> list[G2PHypothesis]:
        """Pronunciations letter by letter, if the model has the letters as words."""
        find = self.normaliser.vocabulary.find
        names = [find(f"{letter}.") or find(letter) or "" for letter in typed]
        return _in_a_row(map(self.known, names), count)

    def guesses(
        self, typed: str, count: int, acronyms: Collection[str] = ()
    ) -> list[G2PHypothesis]:
        """A word's pronunciations: none if its letters are unknown. `acronyms` are in capitals."""
        if typed.isalpha() or not any(x.isdigit() or is_sign(x) or x in "-_./" for x in typed):
            return self._of_one_piece(typed, count, acronyms)
        guesses = []
        for slot in self.normaliser.slots(typed.replace("_", "-")):
            readings = slot.readings[:_READINGS]
            if has_leading_dot(typed):  # without its dot, .NET would sound like the word net
                readings = tuple(x for x in readings if [*x] != self.normaliser.words(bare(typed)))
            for number, reading in enumerate(readings):
                pieces = (self._of_one_piece(piece, count, acronyms) for piece in reading)
                guesses += _with_cost(_in_a_row(pieces, count), number * _OTHER_WAY_COST)
        return best_guesses(guesses, count)

    def sounding_like(self, text: str, count: int) -> list[G2PHypothesis]:
        """Pronunciations of the words of `text` in a row. An OOV word gets its best guess."""
        words = self.normaliser.words(text)
        return _in_a_row((self.known(word) or self.guesses(word, 1) for word in words), count)

    def _of_one_piece(
        self, typed: str, count: int, acronyms: Collection[str]
    ) -> list[G2PHypothesis]:
        known = self.known(self.written(typed))
        guesses = known or self.g2p.guesses(typed, count)
        if typed.upper() in acronyms:
            guesses = [*self.spelt(typed, 2), *guesses]
        elif len(typed) <= _ALWAYS_SPELT and not known:
            guesses = [*guesses, *_with_cost(self.spelt(typed, 2), _OTHER_WAY_COST)]
        return best_guesses(guesses, count)


def _paired(tokens: Sequence[str], sounds_like: str) -> list[tuple[str, str]]:
    """Word by word if both sides have equally many, and otherwise joined into one word."""
    others = sounds_like.split()
    if len(tokens) == len(others):
        return list(zip(tokens, others, strict=True))
    return [("_".join(tokens), sounds_like)]


def _with_cost(guesses: Sequence[G2PHypothesis], extra: float) -> list[G2PHypothesis]:
    return [G2PHypothesis(sounds, cost + extra) for sounds, cost in guesses]


def _in_a_row(parts: Iterable[Sequence[G2PHypothesis]], count: int) -> list[G2PHypothesis]:
    row = [G2PHypothesis((), 0)]
    for part in parts:
        longer = (G2PHypothesis(a.sounds + b.sounds, a.cost + b.cost) for a in row for b in part)
        row = best_guesses(longer, count)
    return [guess for guess in row if guess.sounds]
