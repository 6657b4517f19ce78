"""Word pieces by byte-pair encoding (BPE), from which a recogniser can spell OOV words.

A piece is made of whole groups of letters, so it keeps their sounds. sentencepiece would cut
between any two code points.
"""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from kaldi_ext.arrays import Bools

CONTINUED = "@@"  # ends each piece of a word but the last
Pair = tuple[str, str]


def marked(parts: Sequence[str]) -> list[str]:
    return [*(part + CONTINUED for part in parts[:-1]), parts[-1]]


def are_continued(words: Sequence[str]) -> Bools:
    """(words,): which are pieces that do not end a word."""
    return np.array([word.endswith(CONTINUED) for word in words])


def _merged(pieces: list[str], pair: Pair) -> list[str]:
    result: list[str] = []
    for piece in pieces:
        if result and (result[-1], piece) == pair:
            result[-1] = result[-1].removesuffix(CONTINUED) + piece
        else:
            result.append(piece)
    return result


def split_words(
    spellings: Mapping[str, Sequence[str]], most: int, least_count: int
) -> dict[str, list[str]]:
    """The pieces of each word, from the parts of its spelling.

    The most frequent pair of pieces is joined, up to `most` times, while it has `least_count`.
    """
    pieces = {word: marked(parts) for word, parts in spellings.items()}
    pair_counts: Counter[Pair] = Counter()
    words_with: dict[Pair, set[str]] = defaultdict(set)

    def count(word: str, sign: int) -> None:
        for pair in pairwise(pieces[word]):
            pair_counts[pair] += sign
            words_with[pair].add(word)

    for word in pieces:
        count(word, 1)
    for _ in range(most):
        best = max(pair_counts, key=pair_counts.__getitem__, default=None)
        if best is None or pair_counts[best] < least_count:
            break
        for word in sorted(words_with.pop(best)):
            count(word, -1)
            pieces[word] = _merged(pieces[word], best)
            count(word, 1)
    return pieces
