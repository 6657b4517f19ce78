"""References that can be read in several ways, and the way that is nearest to a hypothesis."""

from collections.abc import Sequence

import numpy as np
from kaldialign import align

from kaldi_ext.arrays import Ints

Words = tuple[str, ...]
Slot = str | Sequence[Words]  # a word, or the readings of something like 1905, the usual one first
Reference = Sequence[Slot]
GAP = ""  # no word is empty
_MOST_CELLS = 1 << 22  # of a table of edit distances that is held in memory


class _Distances:
    """Rows of edit distances. Entry j is the distance from some words to the first j heard."""

    def __init__(self, hypothesis: Sequence[str]) -> None:
        self._numbers = {word: number for number, word in enumerate(hypothesis)}
        self._heard = np.array([self._numbers[word] for word in hypothesis], np.int32)
        self.start = np.arange(len(hypothesis) + 1, dtype=np.int32)

    def after(self, row: Ints, words: Sequence[str]) -> Ints:
        """The row of distances after `words` are added to those of `row`."""
        for word in words:
            substituted = row[:-1] + (self._heard != self._numbers.get(word, -1))
            row = row + 1  # deleted
            np.minimum(row[1:], substituted, out=row[1:])
            row = np.minimum.accumulate(row - self.start) + self.start  # inserted
        return row


def readings_of(slot: Slot) -> Sequence[Words]:
    return [(slot,)] if isinstance(slot, str) else slot


def best_readings(reference: Reference, hypothesis: Sequence[str]) -> list[Words]:
    """A reading for each slot, such that together they have the fewest errors.

    Of equally good readings, the earlier is taken.
    """
    slots = [readings_of(slot) for slot in reference]
    if all(len(readings) == 1 for readings in slots):
        return [readings[0] for readings in slots]

    backward = _Distances(hypothesis[::-1])
    row = backward.start
    errors_after = {}  # a slot: the fewest errors of the later slots, on the hypothesis from j on
    for index, readings in reversed(list(enumerate(slots))):
        if len(readings) > 1:
            errors_after[index] = row[::-1]
        row = np.min([backward.after(row, words[::-1]) for words in readings], axis=0)

    forward = _Distances(hypothesis)
    row = forward.start
    chosen = []
    for index, readings in enumerate(slots):
        rows = [forward.after(row, words) for words in readings]
        best = 0
        if len(readings) > 1:
            best = int(np.argmin([(before + errors_after[index]).min() for before in rows]))
        chosen.append(readings[best])
        row = rows[best]
    return chosen


def best_reading(reference: Reference, hypothesis: Sequence[str]) -> Words:
    return tuple(word for words in best_readings(reference, hypothesis) for word in words)


def word_pairs(spoken: Sequence[str], heard: Sequence[str]) -> list[tuple[str, str]]:
    """Each spoken word beside the one heard, with the fewest errors. Either may be `GAP`.

    Long texts are halved first, as in Hirschberg's algorithm, so that memory stays small.
    """
    if len(spoken) * len(heard) <= _MOST_CELLS or len(spoken) < 2:
        return align(list(spoken), list(heard), GAP)
    first, second = spoken[: len(spoken) // 2], spoken[len(spoken) // 2 :]
    forward, backward = _Distances(heard), _Distances(heard[::-1])
    before = forward.after(forward.start, first)
    after = backward.after(backward.start, second[::-1])[::-1]
    middle = int(np.argmin(before + after))
    return word_pairs(first, heard[:middle]) + word_pairs(second, heard[middle:])
