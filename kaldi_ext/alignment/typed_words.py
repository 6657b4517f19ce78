"""Times for a text's words as they were typed, from the places of its slots."""

import re
from collections.abc import Sequence
from itertools import groupby
from unicodedata import category, normalize

from kaldi_ext.alignment.word_aligner import AlignedSlot
from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.text.letters import bare
from kaldi_ext.text.normaliser import Slot

_LETTER_SECONDS = 0.08  # the most that is given to text that was not found


def _spread(texts: Sequence[str], start: float, end: float, confidence: float) -> list[TimedWord]:
    """Time these words, by giving each a share of the span by its length."""
    letter_seconds = (end - start) / sum(map(len, texts))
    words = []
    for text in texts:
        words.append(TimedWord(text, start, start + len(text) * letter_seconds, confidence))
        start = words[-1].end
    return words


def _as_typed(text: str, parts: Sequence[TimedWord]) -> list[TimedWord]:
    """The words of `text`, each with the space after it. A word such as `so[cough],` has parts."""
    waiting = iter(parts)
    words = []
    for typed in re.findall(r"\S+\s*", text):
        own: list[TimedWord] = []
        letters_left = len(normalize("NFC", typed.rstrip()))
        while letters_left > 0:
            own.append(next(waiting))
            letters_left -= len(own[-1].text)
        found = [part for part in own if part.confidence] or own
        confidence = min(part.confidence or 0.0 for part in found)
        words.append(TimedWord(typed, found[0].start, found[-1].end, confidence))
    return words


def _opens(mark: str, previous: str) -> bool:
    """Whether a lone mark belongs to the word after it, as an opening quote or a turn's dash."""
    return "\n" in previous or mark[0] in "¿¡" or category(mark[0]) in ("Ps", "Pi")


def _with_lone_marks_attached(words: Sequence[TimedWord]) -> list[TimedWord]:
    """The words with each lone mark, such as a dash, joined to a neighbour."""
    joined: list[TimedWord] = []
    for word in words:
        previous = joined[-1].text if joined else ""
        if previous and not any(map(bare, previous.split())):
            joined[-1] = word._replace(text=previous + word.text)
        elif previous and not bare(word.text.rstrip()) and not _opens(word.text, previous):
            joined[-1] = joined[-1]._replace(text=previous + word.text)
        else:
            joined.append(word)
    return joined


def typed_words(
    text: str, slots: Sequence[Slot], placements: Sequence[AlignedSlot], seconds: float
) -> list[TimedWord]:
    """The words of `text`, letter for letter. `slots` are those of its composed form (NFC)."""
    words = _with_lone_marks_attached(_as_typed(text, _timed_parts(slots, placements, seconds)))
    return [word._replace(text=_without_plain_space(word.text)).delayed(0) for word in words]


def _without_plain_space(typed: str) -> str:
    return typed.rstrip() if typed == f"{typed.rstrip()} " else typed


def _timed_parts(
    slots: Sequence[Slot], placements: Sequence[AlignedSlot], seconds: float
) -> list[TimedWord]:
    """Time the slots' parts. One with no place, such as a tag, lies just before the next word."""
    placed = {placement.slot: placement for placement in placements if placement.words}
    words: list[TimedWord] = []
    for is_placed, run in groupby(range(len(slots)), placed.__contains__):
        numbers = list(run)
        if is_placed:
            for number in numbers:
                _, _, start, end, confidence, _ = placed[number]
                end = min(end, seconds)
                words += _spread(slots[number].typed.split(), min(start, end), end, confidence)
            continue
        texts = [text for number in numbers for text in slots[number].typed.split()]
        longest = _LETTER_SECONDS * sum(map(len, texts))
        start = words[-1].end if words else 0.0
        if following := placed.get(numbers[-1] + 1):
            words += _spread(texts, max(start, following.start - longest), following.start, 0.0)
        else:
            words += _spread(texts, start, min(start + longest, seconds), 0.0)
    return words
