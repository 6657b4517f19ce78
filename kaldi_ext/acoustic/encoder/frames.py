"""A borrowed network's hidden layers, at the frames of a data directory's features."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_ext.acoustic.encoder.importing import layer_store
from kaldi_ext.acoustic.encoder.network import BorrowedNetwork
from kaldi_ext.acoustic.encoder.store import read_layer
from kaldi_ext.arrays import Floats, Ints
from kaldi_ext.corpora.segments import Audio, UtteranceAudio
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.formats.text import read_lines
from kaldi_ext.types.frames import interpolate

_USUAL_FRAME_SHIFT = 0.01
_MAX_MISMATCH_SECONDS = 0.1  # between the audio and its features, which lack part of a window


def _frame_shift(data: Path) -> float:
    """The features' frame shift in seconds, from the file in which Kaldi's scripts state it."""
    path = data / "frame_shift"
    if not path.exists():
        return _USUAL_FRAME_SHIFT
    try:
        (shift,) = (float(line) for _, line in read_lines(path))
    except ValueError:
        shift = 0.0
    if not 0 < shift < 1:
        raise KaldiExtError(f"{path}: expected the seconds between two frames")
    return shift


class StoredLayers(NamedTuple):
    """An utterance's hidden layers in the cache.

    files: one for each layer.  places: (frames,), where each feature frame lies in them.
    """

    files: list[Path]
    places: Floats

    def at_own_rate(self, labels: Ints, num_frames: int) -> Ints:
        """The (num_frames,) labels of the network's frames, from those of the feature frames."""
        times = np.interp(np.arange(num_frames), self.places, np.arange(len(labels)))
        return labels[times.round().astype(int)]


class HiddenFrames:
    def __init__(self, network: BorrowedNetwork, data: Path) -> None:
        self._network = network
        self._data = data
        self._store = layer_store(network)
        self._audio = UtteranceAudio(data)
        self._shift = _frame_shift(data)

    def stored(self, key: str, num_frames: int, layers: Sequence[str]) -> StoredLayers:
        """Fill the cache, for an utterance with `num_frames` of features."""
        audio = self._audio[key]
        places = self._places(key, audio, num_frames)
        self._rows(key, audio, layers)
        return StoredLayers(self._store.files(audio, layers), places)

    def read(self, key: str, layer: str, file: Path) -> Floats:
        """A stored layer, as (the network's own frames, hidden dim). If pruned, it is computed."""
        rows = read_layer(file)
        return self._rows(key, self._audio[key], [layer])[0] if rows is None else rows

    def beside(self, key: str, features: Floats) -> Floats:
        """The model's layer and then the (frames, dim) features, as (frames, hidden dim + dim)."""
        audio = self._audio[key]
        places = self._places(key, audio, len(features))
        (rows,) = self._rows(key, audio, [self._network.layer])
        return np.hstack([interpolate(rows, places), features])

    def _rows(self, key: str, audio: Audio, layers: Sequence[str]) -> list[Floats]:
        with concerning(f"{self._data}: key {key}"):
            return self._store.rows(audio, layers)

    def _places(self, key: str, audio: Audio, num_frames: int) -> Floats:
        """Where each feature frame lies among the network's frames, as (frames,)."""
        spare_seconds = audio.seconds - num_frames * self._shift
        if abs(spare_seconds) > _MAX_MISMATCH_SECONDS:
            raise KaldiExtError(
                f"{self._data}: key {key}: has {audio.seconds:.2f} s of audio for {num_frames}"
                f" frames of features, with a frame_shift of {self._shift} s: are they of the same"
                " speech?"
            )
        return self._network.timing.places(audio.seconds, num_frames, self._shift)
