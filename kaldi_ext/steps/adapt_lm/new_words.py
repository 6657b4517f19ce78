"""The OOV words that `adapt-lm` adds, and the pronunciations that each gets."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.lexicon.g2p.joint_sequence import MAX_LETTERS, G2PHypothesis, Sounds
from kaldi_ext.lexicon.pronouncer import LONGEST_ACRONYM, Pronouncer
from kaldi_ext.steps.adapt_lm.typed_files import ListedName

SPELLING, SOUND_ALIKE, SPEECH = "spelling", "sound-alike", "speech"
_GUESSES_IN_TEXT = 3
_GUESSES_OF_A_NAME = 12
_GUESSES_OF_A_LIST = 20_000  # so that a long one does not slow the search
_MOST_FROM_TEXT = 50_000
_MAX_GUESS_COST = 8.0
_GUESS_SCALE = 0.5  # of a guess's cost in the graph
_UNSPOKEN_COST = 1.0  # of a guess for a word that was heard to be said otherwise
_CAPITALS = re.compile(rf"(?<![^\W\d_])[A-Z]{{2,{LONGEST_ACRONYM}}}(?![^\W\d_])")


class Pronunciation(NamedTuple):
    sounds: Sounds
    cost: float
    origin: str


def find_acronyms(lines: Iterable[str]) -> set[str]:
    """Short words in capitals. In a text with no small letters, capitals tell nothing."""
    text = "\n".join(lines)
    has_long_words = any(len(word) > LONGEST_ACRONYM for word in text.split())
    return set() if text.isupper() and has_long_words else set(_CAPITALS.findall(text))


@dataclass
class NewWords:
    """The words that are added to a lexicon.

    pronunciations: only those that the model lacks.  phrases: the listed names, in its words.
    """

    pronouncer: Pronouncer
    acronyms: set[str]
    pronunciations: dict[str, list[Pronunciation]] = field(default_factory=dict)
    phrases: list[tuple[str, ...]] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)

    def __contains__(self, word: str) -> bool:
        return word in self.pronunciations or word in self.pronouncer.lexicon

    def likeliest(self, word: str) -> Sounds:
        return (self.pronunciations.get(word) or self.pronouncer.known(word))[0].sounds

    def add_names(self, names: Sequence[ListedName], count: int | None) -> None:
        """Add listed names. A sound-alike, on whichever line, takes the place of G2P's guesses."""
        share = _GUESSES_OF_A_LIST // max(1, len(names))
        count = count or min(max(share, _GUESSES_IN_TEXT), _GUESSES_OF_A_NAME)
        pronouncer = self.pronouncer
        sound_alikes = defaultdict(list)
        rows = []
        for name in names:
            if not name.sounds_like:
                rows.append(pronouncer.tokens(name.typed))
                continue
            pairs = pronouncer.with_sound_alikes(name.typed, name.sounds_like)
            for token, other in pairs:
                sound_alikes[pronouncer.written(token)].append(other)
            rows.append([token for token, _ in pairs])
        for word, others in sound_alikes.items():
            for other in others:
                guesses = pronouncer.sounding_like(other, count)
                self._add(word, guesses, SOUND_ALIKE)
                if not guesses:
                    self._leave_out(other)
        for token in dict.fromkeys(token for tokens in rows for token in tokens):
            word = pronouncer.written(token)
            if word not in self.pronunciations:
                self._guess(word, token, count)
        phrases = dict.fromkeys(tuple(map(pronouncer.written, tokens)) for tokens in rows)
        self.phrases = [words for words in phrases if words and all(w in self for w in words)]

    def add_words(self, words: Iterable[str]) -> None:
        """Add words of running text, the most frequent first, with fewer guesses than names."""
        refused = {item.name for item in self.left_out}
        lacking = [
            word for word in dict.fromkeys(words) if word not in self and word not in refused
        ]
        for word in lacking[:_MOST_FROM_TEXT]:
            self._guess(word, word, _GUESSES_IN_TEXT)
        reason = f"being rarer than {_MOST_FROM_TEXT} other new words"
        self.left_out += [LeftOut(word, reason) for word in lacking[_MOST_FROM_TEXT:]]

    def add_spoken(self, word: str, spoken: Sequence[Sounds]) -> None:
        others = self.pronunciations.pop(word, [])
        self._add(word, [G2PHypothesis(sounds, 0) for sounds in spoken], SPEECH)
        for other in others:
            if other.sounds not in spoken:
                cost = other.cost + _UNSPOKEN_COST if other.origin == SPELLING else other.cost
                self.pronunciations.setdefault(word, []).append(other._replace(cost=cost))

    def _guess(self, word: str, typed: str, count: int) -> None:
        guesses = self.pronouncer.guesses(typed, count, self.acronyms)
        self._add(word, [guess for guess in guesses if guess.cost < _MAX_GUESS_COST], SPELLING)
        if word not in self:
            self._leave_out(word)

    def _add(self, word: str, guesses: Sequence[G2PHypothesis], origin: str) -> None:
        earlier = {guess.sounds for guess in self.pronouncer.known(word)}
        earlier |= {way.sounds for way in self.pronunciations.get(word, [])}
        for sounds, cost in guesses:
            if sounds not in earlier:
                new = Pronunciation(sounds, _GUESS_SCALE * cost, origin)
                self.pronunciations.setdefault(word, []).append(new)

    def _leave_out(self, word: str) -> None:
        if letters := self.pronouncer.g2p.unknown_letters(word.replace(" ", "")):
            self.left_out.append(LeftOut(word, "letters that the model has never seen", letters))
        else:
            reason = "too many letters" if len(word) > MAX_LETTERS else "a spelling with no sound"
            self.left_out.append(LeftOut(word, reason))
