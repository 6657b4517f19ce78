"""Copying the network that --network names, and opening such a copy."""

import tempfile
from pathlib import Path

from kaldi_ext.directories.chain_dir import unpack
from kaldi_ext.errors import KaldiExtError, concerning, needing_nnet
from kaldi_ext.features.borrowed.encoder import Encoder
from kaldi_ext.features.borrowed.kaldi import KaldiEncoder, copy_kaldi_network, is_kaldi_network
from kaldi_ext.features.borrowed.network import BorrowedNetwork, folder_digest
from kaldi_ext.features.borrowed.store import LayerStore
from kaldi_ext.options import BorrowOptions


def _open_encoder(folder: Path) -> Encoder:
    if is_kaldi_network(folder):
        return KaldiEncoder(folder)
    with needing_nnet("this network"):
        from kaldi_ext.features.borrowed.hub import HubEncoder  # slow to load
    return HubEncoder(folder)


def layer_store(network: BorrowedNetwork) -> LayerStore:
    def open_checked() -> Encoder:
        network.check_files()  # a changed file must not fill the cache of the original
        with concerning(network.folder):
            return _open_encoder(network.folder)

    return LayerStore(network.digest, open_checked)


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
    digest = folder_digest(folder)
    return BorrowedNetwork(folder, options.network, digest, encoder.timing, encoder.layers, layer)
