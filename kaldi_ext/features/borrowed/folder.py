"""The copy of a borrowed network that a model directory holds."""

import hashlib
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

from kaldi_ext.directories.chain_dir import unpack
from kaldi_ext.errors import KaldiExtError, concerning, needing_nnet, require
from kaldi_ext.features.borrowed.encoder import Encoder, Timing
from kaldi_ext.features.borrowed.kaldi import KaldiEncoder, copy_kaldi_network, is_kaldi_network
from kaldi_ext.features.borrowed.store import LayerStore
from kaldi_ext.features.pipeline import BORROWED_RECORD
from kaldi_ext.formats.records import read_record, write_record
from kaldi_ext.options import BorrowOptions


@dataclass(frozen=True)
class BorrowedNetwork:
    """source: what --network was.  digest: of the files in `folder`.
    layer: the one of `layers` that the model reads.
    """

    folder: Path
    source: str
    digest: str
    timing: Timing
    layers: list[str]
    layer: str

    @classmethod
    def read(cls, folder: Path) -> "BorrowedNetwork":
        path = folder / BORROWED_RECORD
        require(path)
        entries = read_record(path)
        try:
            timing = Timing(float(entries["first_frame"]), float(entries["frame_step"]))
            names = [str(entries[name]) for name in ("source", "digest", "layer")]
            source, digest, layer = names
            network = cls(folder, source, digest, timing, list(entries["layers"]), layer)
        except (KeyError, TypeError, ValueError) as error:
            raise KaldiExtError(f"{path}: the entry {error} is missing or broken") from error
        if layer not in network.layers or not digest.isalnum() or not 0 <= timing.first < 1:
            raise KaldiExtError(f"{path}: its layer, digest or first_frame is not valid")
        if not 0 < timing.step < 1:
            raise KaldiExtError(f"{path}: its frame_step is not valid")
        return network

    def with_layer(self, layer: str) -> "BorrowedNetwork":
        """Write the description."""
        entries = {
            "source": self.source,
            "digest": self.digest,
            "first_frame": self.timing.first,
            "frame_step": self.timing.step,
            "layers": self.layers,
            "layer": layer,
        }
        write_record(self.folder / BORROWED_RECORD, entries)
        return replace(self, layer=layer)

    def store(self) -> LayerStore:
        return LayerStore(self.digest, self._checked_encoder)

    def _checked_encoder(self) -> Encoder:
        """A changed file must not fill the cache of the original."""
        with concerning(self.folder):
            if _digest(self.folder) != self.digest:
                raise KaldiExtError("its files are not those that the model was trained with")
            return _open_encoder(self.folder)


def _digest(folder: Path) -> str:
    total = hashlib.sha256()
    for path in sorted(folder.rglob("*")):
        if path.is_file() and path.name != BORROWED_RECORD and not path.name.startswith("."):
            with open(path, "rb") as file:
                total.update(path.relative_to(folder).as_posix().encode())
                total.update(hashlib.file_digest(file, "sha256").digest())
    return total.hexdigest()


def _open_encoder(folder: Path) -> Encoder:
    if is_kaldi_network(folder):
        return KaldiEncoder(folder)
    with needing_nnet("this network"):
        from kaldi_ext.features.borrowed.hub import HubEncoder  # slow to load
    return HubEncoder(folder)


def _may_be_on_hub(source: Path) -> bool:
    """Names there are `owner/model`. A mistyped folder is not to be looked for."""
    return len(source.parts) == 2 and not source.parent.is_dir()


def _copy(options: BorrowOptions, folder: Path) -> None:
    source = Path(options.network)
    if source.is_file():
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            copy_kaldi_network(unpack(source, Path(scratch)), folder, options)
    elif is_kaldi_network(source):
        copy_kaldi_network(source, folder, options)
    elif source.is_dir() and not (source / "config.json").exists():
        raise KaldiExtError("has no final.mdl, am/final.mdl or config.json, so it is no network")
    elif not source.exists() and not _may_be_on_hub(source):
        raise KaldiExtError("is missing")
    else:
        with needing_nnet("this network"):
            from kaldi_ext.features.borrowed.hub import copy_hub_network
        copy_hub_network(options.network, folder)


def import_network(options: BorrowOptions, folder: Path) -> BorrowedNetwork:
    """Copy --network into the new `folder`. Its layer is --layer, or else the last."""
    folder.mkdir(parents=True)
    with concerning(f"--network {options.network}"):
        _copy(options, folder)
        encoder = _open_encoder(folder)
    layer = options.layer or encoder.layers[-1]
    if layer not in encoder.layers:
        raise KaldiExtError(f"--layer is {layer!r}, and must be one of {', '.join(encoder.layers)}")
    digest = _digest(folder)
    network = BorrowedNetwork(
        folder, options.network, digest, encoder.timing, encoder.layers, layer
    )
    return network.with_layer(layer)
