"""A network's hidden layers of each utterance, kept on disk so that it runs only once."""

import hashlib
import io
import logging
import threading
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from urllib.parse import quote

import numpy as np

from kaldi_ext.acoustic.encoder.cache import (
    CACHE_VARIABLE,
    SIZE_VARIABLE,
    cache_dir,
    cache_limit,
    mark_used,
    prune,
    tidy,
)
from kaldi_ext.acoustic.encoder.encoder import Encoder
from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.audio.clips import at_rate
from kaldi_ext.corpora.segments import Audio
from kaldi_ext.errors import KaldiExtError, OutputError, describe
from kaldi_ext.formats.streams import open_output
from kaldi_ext.runner.disk import make_private, make_private_folder

log = logging.getLogger("kaldi_ext")
_VERSION = 1  # to be raised if a network would give other values for the same audio
_LEAST_SECONDS = 0.1  # shorter audio is padded, so that any network has a frame
_LARGEST = float(np.finfo(np.float16).max)
_PRUNING_SHARE = 0.02  # of the cache's size, which a job may write before it prunes again


class LayerStore:
    """The cache of one network's layers. Files are named by its `digest` and by the samples.

    `open_encoder` is called only if one is missing.
    """

    def __init__(self, digest: str, open_encoder: Callable[[], Encoder]) -> None:
        self._directory = cache_dir() / f"{_VERSION}-{digest[:24]}"
        self._open_encoder = open_encoder
        self._limit = cache_limit()
        self._bytes_until_pruning = 0.0
        self._has_warned = False
        self._writing = threading.Lock()  # two threads may have the same audio
        tidy(self._directory.parent)

    @cached_property
    def _encoder(self) -> Encoder:
        return self._open_encoder()

    def files(self, audio: Audio, layers: Sequence[str]) -> list[Path]:
        """The file of each layer, for `read_layer`. Another run may prune it at any time."""
        name = f"{hashlib.sha256(audio.levels.tobytes()).hexdigest()[:32]}-{audio.rate}.npy"
        return [self._directory / quote(layer, safe="") / name for layer in layers]

    def rows(self, audio: Audio, layers: Sequence[str]) -> list[Floats]:
        """The (frames, dim) rows of each layer. Missing layers are computed in one pass."""
        paths = dict(zip(layers, self.files(audio, layers), strict=True))
        found = {name: rows for name in layers if (rows := read_layer(paths[name])) is not None}
        if missing := [layer for layer in layers if layer not in found]:
            computed = run_encoder(self._encoder, audio.levels, audio.rate, missing)
            for layer, rows in zip(missing, computed, strict=True):
                if not np.isfinite(rows).all():
                    raise KaldiExtError(f"the network's layer {layer} gives a NaN or an infinity")
                rounded = rows.clip(-_LARGEST, _LARGEST).astype(np.float16)
                with self._writing:
                    self._keep(paths[layer], rounded)
                found[layer] = rounded.astype(np.float32)
        return [found[layer] for layer in layers]

    def _keep(self, path: Path, rows: Floats) -> None:
        self._bytes_until_pruning -= _write(path, rows)
        if self._bytes_until_pruning > 0:
            return
        self._bytes_until_pruning = _PRUNING_SHARE * self._limit
        lost_recent = prune(self._directory.parent, self._limit)
        if lost_recent and not self._has_warned:
            self._has_warned = True
            log.warning(
                "%s is too small for the layers in use, so the network may run again: raise %s",
                self._directory.parent,
                SIZE_VARIABLE,
            )


def run_encoder(
    encoder: Encoder, samples: Floats, rate: int, layers: Sequence[str]
) -> list[Floats]:
    """The (frames, dim) rows of each layer, from audio at any rate and of any length."""
    samples = at_rate(samples, rate, encoder.rate)
    samples = np.pad(samples, (0, max(round(_LEAST_SECONDS * encoder.rate) - len(samples), 0)))
    return encoder.run(samples, layers)


def read_layer(path: Path) -> Floats | None:
    """A cached (frames, dim) layer in float32, with 16 bits of precision. None if absent."""
    try:
        rows = np.load(path)
    except OSError:  # if more than the file is wrong, writing it says what
        return None
    except (ValueError, EOFError):
        log.warning("%s is damaged, and is computed again", path)
        return None
    mark_used(path)
    return rows.astype(np.float32)


def _write(path: Path, rows: Floats) -> int:
    """Write a layer into the cache, and return its size in bytes."""
    content = io.BytesIO()  # writing to a file itself, numpy would drop the cause of a failure
    np.save(content, rows, allow_pickle=False)
    try:
        make_private_folder(path.parent)
        with open_output(path) as stream:
            size = stream.write(content.getvalue())
    except (OSError, OutputError) as error:
        raise OutputError(
            f"the cache of layers: {describe(error)}: set {CACHE_VARIABLE} to a folder that can be"
            f" written and has room, or lower {SIZE_VARIABLE}"
        ) from error
    make_private(path)
    return size
