"""Whether a difference in word errors is more than chance."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from kaldialign import align

from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.scoring.readings import GAP

REPLICATIONS = 10_000
_DRAWS_AT_ONCE = 1 << 16
_BOUNDARY_WORDS = 2


def bootstrap_rates(errors: Ints, words: Ints, seed: int = 0) -> Floats:
    """The (systems, replications) error rates on utterances resampled alike for all systems.

    errors, words: (systems, utterances).
    """
    random = np.random.default_rng(seed)
    count = errors.shape[1]
    block = max(_DRAWS_AT_ONCE // count, 1)
    rates = []
    for done in range(0, REPLICATIONS, block):
        drawn = random.integers(count, size=(min(block, REPLICATIONS - done), count))
        drawn_words = words.take(drawn, axis=1).sum(axis=2)
        rates.append(100 * errors.take(drawn, axis=1).sum(axis=2) / np.maximum(drawn_words, 1))
    return np.concatenate(rates, axis=1)


def _error_positions(reference: Sequence[str], hypothesis: Sequence[str]) -> Ints:
    """Errors by place: 2i counts insertions before word i, and 2i + 1 whether word i is wrong."""
    errors, position = np.zeros(2 * len(reference) + 1, int), 0
    for expected, heard in align(list(reference), list(hypothesis), GAP, sclite_mode=True):
        errors[2 * position + (expected != GAP)] += expected != heard
        position += expected != GAP
    return errors


def segment_differences(
    reference: Sequence[str], first: Sequence[str], second: Sequence[str]
) -> list[int]:
    """The first system's errors less the second's, in each stretch where either errs.

    Two words in a row that both systems got right end a stretch.
    """
    a, b = _error_positions(reference, first), _error_positions(reference, second)
    differences: list[int] = []
    last = None
    for place in np.flatnonzero(a + b).tolist():
        if last is None or place // 2 - (last + 1) // 2 >= _BOUNDARY_WORDS:
            differences.append(0)
        differences[-1] += int(a[place] - b[place])
        last = place
    return differences


def matched_pairs_test(differences: Iterable[int]) -> tuple[float, float]:
    """Z and its two-sided p-value: NIST's matched-pairs sentence-segment word error test."""
    values = np.array(list(differences), float)
    if len(values) < 2 or not values.any():
        return 0.0, 1.0
    # Equal differences have no spread; their mean square is the variance under the null hypothesis.
    spread = values.std(ddof=1) or abs(values[0])
    z = float(values.mean() / spread * math.sqrt(len(values)))
    return z, math.erfc(abs(z) / math.sqrt(2))
