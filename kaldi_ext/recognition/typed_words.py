"""Times for a text's words as they were typed, from the places of its slots."""

from collections.abc import Sequence
from itertools import groupby

from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.recognition.placing import Placement
from kaldi_ext.text.letters import bare
from kaldi_ext.text.normaliser import Slot

_LETTER_SECONDS = 0.08  # the most that is given to text that was not found


def _spread(texts: Sequence[str], start: float, end: float, confidence: float) -> list[TimedWord]:
    """Each gets a share of the time by its length."""
    letter_seconds = (end - start) / sum(map(len, texts))
    words = []
    for text in texts:
        words.append(TimedWord(text, start, start + len(text) * letter_seconds, confidence))
        start = words[-1].end
    return words


def _with_lone_marks_attached(words: Sequence[TimedWord]) -> list[TimedWord]:
    """A dash or a French question mark is no word to be timed."""
    joined: list[TimedWord] = []
    for word in words:
        if joined and not bare(word.text):
            joined[-1] = joined[-1]._replace(text=f"{joined[-1].text} {word.text}")
        elif joined and not bare(joined[-1].text):
            joined[-1] = word._replace(text=f"{joined[-1].text} {word.text}")
        else:
            joined.append(word)
    return joined


def typed_words(
    slots: Sequence[Slot], placements: Sequence[Placement], seconds: float
) -> list[TimedWord]:
    """Text that has no place, such as a tag, lies just before the next word that has one."""
    placed = {placement.slot: placement for placement in placements if placement.words}
    words: list[TimedWord] = []
    for is_placed, run in groupby(range(len(slots)), placed.__contains__):
        numbers = list(run)
        if is_placed:
            for number in numbers:
                _, _, start, end, confidence = placed[number]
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
    return [word.delayed(0) for word in _with_lone_marks_attached(words)]
