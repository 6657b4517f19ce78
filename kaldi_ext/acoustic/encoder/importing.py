"""Copying the network that --network names, and opening such a copy."""

import tempfile
from dataclasses import replace
from pathlib import Path

from kaldi_ext.acoustic.encoder.encoder import Encoder
from kaldi_ext.acoustic.encoder.kaldi import KaldiEncoder, copy_kaldi_network
from kaldi_ext.acoustic.encoder.network import BorrowedNetwork
from kaldi_ext.acoustic.encoder.store import LayerStore
from kaldi_ext.directories.kaldi.feature_files import check_borrowed, folder_digest
from kaldi_ext.directories.kinds import is_hub_model, kind_of_folder, models_at
from kaldi_ext.directories.opening import unpacked_model
from kaldi_ext.errors import KaldiExtError, concerning, needing_nnet
from kaldi_ext.options.kaldi import BorrowOptions


def _open_encoder(folder: Path, may_round: bool = False) -> Encoder:
    if kind_of_folder(folder):
        return KaldiEncoder(folder)
    with needing_nnet("this network"):
        from kaldi_ext.acoustic.encoder.hub import HubEncoder  # slow to load
    return HubEncoder(folder, may_round=may_round)


def open_checked(network: BorrowedNetwork) -> Encoder:
    """Load a model's encoder, unless its files have changed since the model was trained."""
    check_borrowed(network.folder)
    with concerning(network.folder):
        return _open_encoder(network.folder, network.may_round)


def layer_store(network: BorrowedNetwork) -> LayerStore:
    return LayerStore(network.cache_digest, lambda: open_checked(network))


def _copy(options: BorrowOptions, folder: Path) -> None:
    source = Path(options.network)
    if is_hub_model(options.network):
        with needing_nnet("this network"):
            from kaldi_ext.acoustic.encoder.hub import copy_hub_network
        copy_hub_network(options.network, folder)
    elif not source.exists():
        raise KaldiExtError("is missing")
    elif source.is_dir() and not models_at(source):
        raise KaldiExtError("has no final.mdl, am/final.mdl or config.json, so it is no network")
    else:
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            copy_kaldi_network(unpacked_model(source, Path(scratch)).root, folder, options)


def _described(source: str, folder: Path) -> BorrowedNetwork:
    """A copied network, whose layer is its last. Its folder gets the record that vouches for it."""
    encoder = _open_encoder(folder)
    layers = encoder.layers
    digest = folder_digest(folder)
    network = BorrowedNetwork(folder, source, digest, encoder.timing, layers, layers[-1])
    network.write_record(folder)
    return network


def import_hub_network(name: str, folder: Path) -> BorrowedNetwork:
    """Copy the encoder of a model from `transformers` into the new `folder`."""
    with concerning(name):
        _copy(BorrowOptions(network=name), folder)
        return _described(name, folder)


def import_network(options: BorrowOptions, folder: Path) -> BorrowedNetwork:
    """Copy --network into the new `folder`. Its layer is --layer, or else the last."""
    folder.mkdir(parents=True)
    with concerning(f"--network {options.network}"):
        _copy(options, folder)
        network = _described(options.network, folder)
    layer = options.layer or network.layer
    if layer not in network.layers:
        raise KaldiExtError(f"--layer is {layer!r}, and must be one of {', '.join(network.layers)}")
    return replace(network, layer=layer)
