"""A network's hidden layers of each utterance, kept on disk so that it runs only once."""

import hashlib
import logging
import os
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from urllib.parse import quote

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.audio import at_rate
from kaldi_ext.corpora.segments import Audio
from kaldi_ext.errors import KaldiExtError, describe
from kaldi_ext.features.borrowed.encoder import Encoder
from kaldi_ext.formats.streams import open_output

log = logging.getLogger("kaldi_ext")
CACHE_VARIABLE = "KALDI_EXT_CACHE"
_VERSION = 1  # to be raised if a network would give other values for the same audio
_LEAST_SECONDS = 0.1  # shorter audio is padded, so that any network has a frame
_LARGEST = float(np.finfo(np.float16).max)


def cache_dir() -> Path:
    if given := os.environ.get(CACHE_VARIABLE):
        return Path(given)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "kaldi-ext")


class LayerStore:
    """Files are named by the network's `digest` and by the samples, so none can be out of date.

    `open_encoder` is called only if one is missing.
    """

    def __init__(self, digest: str, open_encoder: Callable[[], Encoder]) -> None:
        self._directory = cache_dir() / f"{_VERSION}-{digest[:24]}"
        self._open_encoder = open_encoder

    @cached_property
    def _encoder(self) -> Encoder:
        return self._open_encoder()

    def files(self, audio: Audio, layers: Sequence[str]) -> list[Path]:
        """The file of each layer, for `read_layer`. Those that are missing are computed."""
        name = f"{hashlib.sha256(audio.levels.tobytes()).hexdigest()[:32]}-{audio.rate}.npy"
        paths = {layer: self._directory / quote(layer, safe="") / name for layer in layers}
        if missing := [layer for layer in layers if not _is_whole(paths[layer])]:
            rate = self._encoder.rate
            samples = at_rate(audio.levels, audio.rate, rate)
            samples = np.pad(samples, (0, max(round(_LEAST_SECONDS * rate) - len(samples), 0)))
            for layer, rows in zip(missing, self._encoder.run(samples, missing), strict=True):
                if not np.isfinite(rows).all():
                    raise KaldiExtError(f"the network's layer {layer} gives a NaN or an infinity")
                _write(paths[layer], rows.clip(-_LARGEST, _LARGEST).astype(np.float16))
        return list(paths.values())


def read_layer(path: Path) -> Floats:
    """(frames, dim) in float32, with the precision of 16 bits."""
    return np.load(path).astype(np.float32)


def _is_whole(path: Path) -> bool:
    try:
        np.load(path, mmap_mode="r")
    except (FileNotFoundError, NotADirectoryError):
        return False
    except (ValueError, EOFError):
        log.warning("%s is damaged, and is computed again", path)
        return False
    return True


def _write(path: Path, rows: Floats) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open_output(path) as stream:
            np.save(stream, rows, allow_pickle=False)
    except (OSError, KaldiExtError) as error:
        raise KaldiExtError(
            f"{describe(error)}: set {CACHE_VARIABLE} to a folder that can be written"
        ) from error
