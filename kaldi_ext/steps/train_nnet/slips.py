"""Finding text that has slipped by rows against its recordings, from their lengths alone."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.speech import Recording
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.report.results import counted

_MOST_ROWS = 50  # by which a slip is looked for
_SHORTEST_WINDOW = 16
_FALSE_ALARM_RATE = 1e-4
_LEAST_CORRELATION = 0.6


class MismatchedTextError(KaldiExtError):
    """Transcripts that are not those of their speech."""


class Slip(NamedTuple):
    """A shift: around the row `middle`, each recording's text stands `rows` further down."""

    middle: int
    rows: int


def _windows(count: int) -> Iterator[range]:
    """All rows, and then ever shorter stretches that overlap by half."""
    size = count
    while size >= _SHORTEST_WINDOW:
        firsts = np.linspace(0, count - size, 2 * round(count / size) - 1).astype(int)
        yield from (range(first, first + size) for first in firsts)
        size //= 2


def _correlation(one: Floats, other: Floats) -> float:
    one, other = one - one.mean(), other - other.mean()
    return float(0.999 * one @ other / max(np.sqrt((one @ one) * (other @ other)), 1e-9))


def find_slip(seconds: Sequence[float], letters: Sequence[int]) -> Slip | None:
    """Where the recordings' lengths follow those of other rows' texts far better than their own.

    The two correlations of the ranks are compared by Fisher's z, with Bonferroni's correction.
    """
    audio, text = (np.searchsorted(np.sort(x), x).astype(float) for x in (seconds, letters))
    gains = {}
    for window in _windows(len(audio)):
        reach = min(_MOST_ROWS, len(window) // 2)
        for rows in range(-reach, reach + 1):
            first, end = max(window.start, -rows), min(window.stop, len(text) - rows)
            own = _correlation(audio[first:end], text[first:end])
            other = _correlation(audio[first:end], text[first + rows : end + rows])
            gain = (np.arctanh(other) - np.arctanh(max(own, 0))) * np.sqrt((end - first - 3) / 2)
            gains[window, rows] = gain if other >= _LEAST_CORRELATION else 0.0
    if not gains or max(gains.values()) < -ndtri(_FALSE_ALARM_RATE / len(gains)):
        return None
    window, rows = max(gains, key=gains.__getitem__)
    return Slip(window[len(window) // 2], rows)


def refuse_slipped_text(source: str, recordings: Sequence[Recording]) -> None:
    """Fail if the text is shifted against the recordings, which are in their table's order."""
    letters = [sum(map(str.isalnum, item.text)) for item in recordings]
    if slip := find_slip([item.clip.seconds for item in recordings], letters):
        direction = "down" if slip.rows > 0 else "up"
        raise MismatchedTextError(
            f"{source}: the text has slipped {direction} by {counted(abs(slip.rows), 'row')}"
            f" against the recordings, as their lengths show around {recordings[slip.middle].name}:"
            " put each transcript beside its own recording"
        )
