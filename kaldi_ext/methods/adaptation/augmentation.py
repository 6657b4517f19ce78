"""Random changes to an utterance's inputs, so that a few minutes of speech stand for more."""

from collections.abc import Mapping

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.types.nnet3 import FEATURES, IVECTOR

_BAND_MASKS = 2
_WIDEST_BAND_SHARE = 0.1
_FRAMES_FOR_A_TIME_MASK = 100
_LONGEST_TIME_MASK = 5
_CHANNEL_COSINES = 4
_CHANNEL_STDDEV = 0.5  # of each cosine, in log energy
_IVECTOR_STDDEV = 0.3


def _mask(bands: Floats, random: np.random.Generator) -> None:
    """SpecAugment: set some of (frames, mel bands) to the utterance's mean."""
    num_frames, num_bands = bands.shape
    mean = bands.mean(axis=0)
    for _ in range(_BAND_MASKS):
        width = random.integers(round(_WIDEST_BAND_SHARE * num_bands) + 1)
        first = random.integers(num_bands - width + 1)
        bands[:, first : first + width] = mean[first : first + width]
    for _ in range(num_frames // _FRAMES_FOR_A_TIME_MASK):
        length = random.integers(_LONGEST_TIME_MASK + 1)
        first = random.integers(num_frames - length)
        bands[first : first + length] = mean


def _channel(num_bands: int, random: np.random.Generator) -> Floats:
    """(mel bands,): the smooth response of another microphone, at another volume."""
    angles = np.pi * (np.arange(num_bands) + 0.5) / num_bands
    cosines = np.cos(np.outer(np.arange(_CHANNEL_COSINES), angles))
    return random.normal(0, _CHANNEL_STDDEV, _CHANNEL_COSINES) @ cosines


class Augmenter:
    """Augments an utterance's features.

    from_bands: (mel bands, spectral dim), the features as a linear function of the bands.
    Any further columns of the features, such as pitch, stay as they are.
    Without `from_bands`, only the i-vector changes.
    """

    def __init__(self, from_bands: Floats | None) -> None:
        self._from_bands = from_bands
        self._to_bands = None if from_bands is None else np.linalg.pinv(from_bands)

    def _changed_features(self, features: Floats, random: np.random.Generator) -> Floats:
        if self._from_bands is None or self._to_bands is None:
            return features
        num_bands, dim = self._from_bands.shape
        features = features.copy()
        original_bands = features[:, :dim] @ self._to_bands
        bands = original_bands + _channel(num_bands, random)
        _mask(bands, random)
        features[:, :dim] += (bands - original_bands) @ self._from_bands
        return features

    def __call__(self, inputs: Mapping[str, Floats], seed: int) -> dict[str, Floats]:
        random = np.random.default_rng(seed)
        changed = {FEATURES: self._changed_features(inputs[FEATURES], random)}
        if IVECTOR in inputs:
            shift = random.normal(0, _IVECTOR_STDDEV, (1, inputs[IVECTOR].shape[1]))
            changed[IVECTOR] = inputs[IVECTOR] + shift.astype(np.float32)
        return changed
