"""The steps of a training run, as batches of utterances that are nearly equal in length."""

import math
from collections.abc import Sequence

import numpy as np

SHARDS = 2  # parts of a step that can run side by side; fixed, so threads cannot change results
_LENGTH_JITTER = 0.05  # so that each epoch has other batches
Batch = list[int]


def usual_epochs(seconds: float, for_one_minute: int, bounds: tuple[int, int]) -> int:
    """The epochs for this much speech. They fall with the square root of its minutes."""
    fewest, most = bounds
    epochs = round(for_one_minute / math.sqrt(max(seconds, 1) / 60))
    return min(max(epochs, fewest), most)


def _batches(seconds: np.ndarray, batch_seconds: float, random: np.random.Generator) -> list[Batch]:
    """One epoch's batches, from the shortest utterances to the longest."""
    order = np.argsort(seconds * random.uniform(1, 1 + _LENGTH_JITTER, len(seconds)))
    batches: list[Batch] = [[]]
    filled = 0.0
    for index in order.tolist():
        if batches[-1] and filled + seconds[index] / 2 > batch_seconds:
            batches.append([])
            filled = 0.0
        batches[-1].append(index)
        filled += seconds[index]
    return batches


def plan_steps(
    seconds: Sequence[float], step_seconds: float, epochs: int, seed: int
) -> list[list[Batch]]:
    """Each step's batches, of indices into `seconds`.

    A step's batches are neighbours in their cost, so that no thread waits long for the other.
    """
    random = np.random.default_rng(seed)
    lengths = np.array(seconds)
    steps = []
    for _ in range(epochs):
        batches = _batches(lengths, step_seconds / SHARDS, random)
        batches.sort(key=lambda batch: lengths[batch].sum())
        epoch = [batches[first : first + SHARDS] for first in range(0, len(batches), SHARDS)]
        steps += [epoch[place] for place in random.permutation(len(epoch))]
    return steps
