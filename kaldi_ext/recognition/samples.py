"""Audio that a Python caller gives as an array."""

from numbers import Real
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from kaldi_ext.corpora.audio.clips import Clip, store, store_speech
from kaldi_ext.errors import KaldiExtError

_RATES = range(1000, 768001)
_MOST_CHANNELS = 64


def store_samples(samples: ArrayLike, rate: int, path: Path) -> Clip:
    """Check the array and write it as a clip. Its channels and level are treated as a file's."""
    if not (isinstance(rate, Real) and float(rate).is_integer() and int(rate) in _RATES):
        raise KaldiExtError(
            f"the rate is {rate!r}: give a whole number of hertz from {_RATES[0]} to {_RATES[-1]}"
        )
    array = np.asarray(samples)
    if array.dtype.kind not in "iuf":
        raise KaldiExtError(f"the samples are of type {array.dtype}: give integers or floats")
    if not array.size:
        return store(np.zeros(0), int(rate), path)
    if array.ndim not in (1, 2) or array[0].size > _MOST_CHANNELS:
        raise KaldiExtError(
            f"the samples have the shape {array.shape}: give (samples,) or (samples, channels)"
        )
    levels = array.astype(np.float32).reshape(len(array), -1)
    if not np.isfinite(levels).all():
        raise KaldiExtError("the samples include NaN or infinity")
    if array.dtype.kind != "f":
        full_scale = 2.0 ** (8 * array.itemsize - 1)
        levels /= full_scale
    if array.dtype.kind == "u":
        levels -= 1
    return store_speech(levels, int(rate), path).clip
