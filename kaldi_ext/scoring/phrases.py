"""How well a list of phrases is told from all other speech."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

from kaldi_ext.scoring.readings import Words
from kaldi_ext.scoring.verdict import Scorecard


class PhraseCounts(NamedTuple):
    """Counts of utterances. One is inside the list if it is a phrase, or several in a row.

    right: of those inside, heard without an error.
    taken_for_phrase: of those outside, in which a phrase was heard that was not spoken.
    """

    inside: int
    right: int
    outside: int
    taken_for_phrase: int


def _phrases_in(words: Words, phrases: Collection[Words], longest: int) -> set[Words]:
    runs = (words[at : at + size] for at in range(len(words)) for size in range(1, longest + 1))
    return {run for run in runs if run in phrases}


def _is_made_of(words: Words, phrases: Collection[Words], longest: int) -> bool:
    ends = {0}
    for end in range(1, len(words) + 1):
        starts = range(max(end - longest, 0), end)
        if any(start in ends and words[start:end] in phrases for start in starts):
            ends.add(end)
    return bool(words) and len(words) in ends


def count_phrases(card: Scorecard, phrases: Sequence[Words]) -> PhraseCounts:
    listed = set(phrases)
    longest = max(map(len, listed))
    inside = {key for key, words in card.spoken.items() if _is_made_of(words, listed, longest)}
    outside = card.spoken.keys() - inside
    right = [key for key in inside if card.heard[key] == card.spoken[key]]
    taken = [
        key
        for key in outside
        if _phrases_in(card.heard[key], listed, longest)
        - _phrases_in(card.spoken[key], listed, longest)
    ]
    return PhraseCounts(len(inside), len(right), len(outside), len(taken))
