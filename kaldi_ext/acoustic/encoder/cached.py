"""An encoder that is being learnt from, whose frozen layers are computed once for each clip."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from kaldi_ext.acoustic.encoder.hub import HubEncoder, best_device
from kaldi_ext.acoustic.encoder.network import BorrowedNetwork
from kaldi_ext.acoustic.encoder.store import LayerStore, read_layer
from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.audio.clips import Clip, to_int16
from kaldi_ext.corpora.segments import Audio
from kaldi_ext.errors import concerning


class CachedEncoder:
    """A borrowed encoder behind the cache of layers, on a GPU if there is one."""

    def __init__(self, network: BorrowedNetwork) -> None:
        self.network = network
        with concerning(network.source):
            self.encoder = HubEncoder(network.folder, best_device(), may_round=True)
        digest = replace(network, may_round=self.encoder.is_rounded).cache_digest
        self._store = LayerStore(digest, lambda: self.encoder)
        self._files: dict[tuple[Clip, str], Path] = {}

    def rows(self, samples: Floats, layers: Sequence[str]) -> list[Floats]:
        """The (frames, dim) rows of each layer, from samples at the encoder's rate."""
        return self._store.rows(self._audio(samples), layers)

    def clip_rows(self, clip: Clip, layer: str) -> Floats:
        """One layer's (frames, dim) rows. From the second time on, the clip's audio is not read."""
        path = self._files.get((clip, layer))
        if path and (rows := read_layer(path)) is not None:
            return rows
        audio = self._audio(clip.samples(self.encoder.rate))
        (self._files[clip, layer],) = self._store.files(audio, [layer])
        return self._store.rows(audio, [layer])[0]

    def _audio(self, samples: Floats) -> Audio:
        return Audio(to_int16(samples), self.encoder.rate)
