"""How far each part of a label is to be trusted: by its words, and by the teacher's confidence."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

import numpy as np

from kaldi_ext.alignment.word_aligner import AlignedSlot
from kaldi_ext.arrays import Floats
from kaldi_ext.text.normaliser import Slot

_LEAST_RUN = 2  # slots between OOV words


def slot_confidences(text: str, confidences: Sequence[float], slots: Sequence[Slot]) -> list[float]:
    """The confidence of each slot of the text: the lowest of the words that it was typed as."""
    if not confidences:
        return []
    by_letter = np.repeat(confidences, list(map(len, text.split(" "))))
    ends = np.cumsum([len("".join(slot.typed.split())) for slot in slots])
    return [float(own.min(initial=1)) for own in np.split(by_letter, ends)[:-1]]


def known_runs(
    placements: Sequence[AlignedSlot], is_known: Callable[[str], bool], seconds: float
) -> Iterator[tuple[float, float, slice]]:
    """The times and the slots of each run of words between OOV words."""
    for is_usable, group in groupby(
        range(len(placements)), lambda n: all(map(is_known, placements[n].words))
    ):
        run = list(group)
        if is_usable and len(run) >= _LEAST_RUN:
            first, last = run[0], run[-1]
            start = placements[first].start if first else 0.0
            end = placements[last].end if last + 1 < len(placements) else seconds
            yield start, end, slice(placements[first].slot, placements[last].slot + 1)


def frame_weights(
    placements: Sequence[AlignedSlot], confidences: Sequence[float], times: Floats
) -> Floats:
    """The (frames,) confidences of the slots at `times`. A pause has the mean of them."""
    weights = np.full(len(times), np.mean(confidences), np.float32)
    for placement in placements:
        weights[(placement.start <= times) & (times < placement.end)] = confidences[placement.slot]
    return weights
