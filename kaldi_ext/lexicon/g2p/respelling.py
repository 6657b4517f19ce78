"""Showing a pronunciation as known words that sound like it, since phones have no names."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping

from kaldi_ext.lexicon.g2p.joint_sequence import Sounds

_PIECE_COST = 8.0  # beside a word's cost as a unigram
_DOUBT_COST = 4.0  # of each other way to say the word
_LONE_SOUND_COST = 30.0
_LONGEST_PIECE = 10
_LEAST_PROB = 1e-9


def _reads_as_spelt(word: str, sounds: Sounds) -> bool:
    """Whether a word is no abbreviation, which has far more sounds than letters, or far fewer."""
    letters = len(word) if word.isascii() else len(word.encode())  # a sign may be a syllable
    return word.isalpha() and len(word) <= 2 * len(sounds) and len(sounds) <= letters + 1


class Respeller:
    def __init__(
        self, lexicon: Iterable[tuple[str, Sounds, float]], typical_letters: Mapping[int, str]
    ) -> None:
        """Index a lexicon, each of whose entries is a word, its sounds and its probability."""
        self._pieces: dict[Sounds, tuple[float, str]] = {
            (sound,): (_LONE_SOUND_COST, f"({letter})") for sound, letter in typical_letters.items()
        }
        entries = list(lexicon)
        ways = Counter(word for word, _, _ in entries)
        for word, sounds, prob in entries:
            if _reads_as_spelt(word, sounds):
                cost = (
                    _PIECE_COST + _DOUBT_COST * (ways[word] - 1) - math.log(max(prob, _LEAST_PROB))
                )
                self._pieces[sounds] = min((cost, word), self._pieces.get(sounds, (cost, word)))

    def respell(self, sounds: Sounds) -> str:
        """Write sounds as few and common words, and any others as letters in brackets."""
        best: list[tuple[float, list[str]]] = [(0, [])]
        for end in range(1, len(sounds) + 1):
            ways = [(best[-1][0] + 2 * _LONE_SOUND_COST, [*best[-1][1], "(?)"])]
            for first in range(max(0, end - _LONGEST_PIECE), end):
                if piece := self._pieces.get(sounds[first:end]):
                    ways.append((best[first][0] + piece[0], [*best[first][1], piece[1]]))
            best.append(min(ways))
        return " ".join(best[-1][1])
