"""G2P by a joint-sequence model: n-grams of letters with their phones, trained on a lexicon."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats, Ints, compiled
from kaldi_ext.lexicon.g2p.graphones import LETTER_SHIFT, UNALIGNED, align_letters, phones_of
from kaldi_ext.lm.grammar import grammar_of
from kaldi_ext.lm.kneser_ney import Tokens, estimate_ngrams
from kaldi_ext.lm.model import BOUNDARY
from kaldi_ext.types.fst import Fst

Sounds = tuple[int, ...]  # phones without their places in the word
_ORDER = 7
_BEAM = 64
_MAX_ENTRIES = 200_000
MAX_LETTERS = 60


class G2PHypothesis(NamedTuple):
    """A guessed pronunciation. `cost` is its negated log probability, less the best guess's."""

    sounds: Sounds
    cost: float


def best_guesses(guesses: Iterable[G2PHypothesis], count: int) -> list[G2PHypothesis]:
    """The likeliest distinct pronunciations, each at its lowest cost."""
    costs: dict[Sounds, float] = {}
    for sounds, cost in sorted(guesses, key=lambda guess: guess.cost):
        costs.setdefault(sounds, cost)
    lowest = min(costs.values(), default=0)
    return [G2PHypothesis(sounds, cost - lowest) for sounds, cost in costs.items()][:count]


def _letters(word: str) -> str:
    """A word's letters. Accents and the parts of Korean syllables are letters of their own."""
    return unicodedata.normalize("NFD", word.lower())


@compiled
def _search(grammar: Fst, firsts: Ints, ends: Ints) -> tuple[Ints, Floats]:
    """The best (paths, letters) graphones, and their costs. A letter's lie in [first, end)."""
    states = np.full((len(firsts) + 1, _BEAM), grammar.start)
    costs = np.full((len(firsts) + 1, _BEAM), np.inf)
    links = np.zeros((len(firsts) + 1, _BEAM, 2), np.int64)  # the path before, and the graphone
    costs[0, 0] = 0
    for step in range(1, len(firsts) + 1):
        first, end = firsts[step - 1], ends[step - 1]
        taken_by = np.full(end - first, -1)
        for path in range(_BEAM):
            state, cost = states[step - 1, path], costs[step - 1, path]
            while cost < costs[step, -1]:  # once for each history to back off to
                backoff = grammar.offsets[state]
                labels = grammar.outputs[backoff : grammar.offsets[state + 1]]
                for place in range(np.searchsorted(labels, first), np.searchsorted(labels, end)):
                    total = cost + grammar.costs[backoff + place]
                    is_new = taken_by[labels[place] - first] != path
                    taken_by[labels[place] - first] = path
                    if not is_new or total >= costs[step, -1]:
                        continue
                    rank = _BEAM - 1
                    while rank and costs[step, rank - 1] > total:
                        costs[step, rank] = costs[step, rank - 1]
                        states[step, rank] = states[step, rank - 1]
                        links[step, rank, 0] = links[step, rank - 1, 0]
                        links[step, rank, 1] = links[step, rank - 1, 1]
                        rank -= 1
                    costs[step, rank] = total
                    states[step, rank] = grammar.targets[backoff + place]
                    links[step, rank, 0] = path
                    links[step, rank, 1] = labels[place]
                if labels[0] != 0:
                    break
                state, cost = grammar.targets[backoff], cost + grammar.costs[backoff]

    graphones = np.zeros((_BEAM, len(firsts)), np.int64)
    for path in range(_BEAM):
        state = states[-1, path]
        while grammar.final_costs[state] == np.inf:
            costs[-1, path] += grammar.costs[grammar.offsets[state]]
            state = grammar.targets[grammar.offsets[state]]
        costs[-1, path] += grammar.final_costs[state]
        earlier = path
        for step in range(len(firsts), 0, -1):
            graphones[path, step - 1] = links[step, earlier, 1]
            earlier = links[step, earlier, 0]
    return graphones, costs[-1]


class JointSequenceG2P:
    """A G2P model. typical_letters: the letter that most often stands for each sound."""

    def __init__(self, lexicon: Sequence[tuple[str, Sounds]]) -> None:
        entries = lexicon[:: len(lexicon) // _MAX_ENTRIES + 1]
        spellings = [[*map(ord, _letters(word))] for word, _ in entries]
        codes, offsets = align_letters(spellings, [sounds for _, sounds in entries])
        codes = np.insert(codes, offsets, BOUNDARY)
        codes = codes[codes != UNALIGNED]
        codes = codes[np.append(True, (codes[1:] != BOUNDARY) | (codes[:-1] != BOUNDARY))]
        graphones, numbers, counts = np.unique(codes, return_inverse=True, return_counts=True)
        tokens = Tokens(list(map(str, graphones)), numbers.astype(np.int32))
        self._grammar = grammar_of(estimate_ngrams(tokens, _ORDER)).fst
        self._letters = graphones >> LETTER_SHIFT  # of each graphone, sorted
        self._alphabet = set(map(chr, self._letters[1:]))
        self._sounds = [phones_of(code) for code in graphones.tolist()]
        self.typical_letters = {
            sound: chr(self._letters[graphone])
            for graphone in np.argsort(counts)
            for sound in self._sounds[graphone]
        }

    def unknown_letters(self, word: str) -> str:
        """The word's letters that the lexicon lacks. An unknown accent is only passed over."""
        lacking = (letter for letter in _letters(word) if letter not in self._alphabet)
        return "".join(dict.fromkeys(x for x in lacking if not unicodedata.combining(x)))

    def guesses(self, word: str, count: int) -> list[G2PHypothesis]:
        """A word's pronunciations, the likeliest first. With unknown letters it has none."""
        letters = [ord(letter) for letter in _letters(word) if letter in self._alphabet]
        if self.unknown_letters(word) or not 0 < len(letters) <= MAX_LETTERS:
            return []
        firsts = np.searchsorted(self._letters, letters)
        ends = np.searchsorted(self._letters, letters, side="right")
        paths, costs = _search(self._grammar, firsts, ends)
        probs: dict[Sounds, float] = defaultdict(float)
        for path, prob in zip(paths.tolist(), np.exp(costs.min() - costs).tolist(), strict=True):
            probs[tuple(chain.from_iterable(self._sounds[graphone] for graphone in path))] += prob
        possible = (
            G2PHypothesis(sounds, -np.log(prob))
            for sounds, prob in probs.items()
            if sounds and prob
        )
        return best_guesses(possible, count)
