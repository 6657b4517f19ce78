"""Writing an encoder model into its folder, and reading its network again."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import safetensors.torch

from kaldi_ext.acoustic.encoder.ctc_top import CtcTop
from kaldi_ext.acoustic.encoder.hub import HubEncoder, copy_with_blocks, loading
from kaldi_ext.acoustic.encoder.model import EncoderFrontEnd, EncoderModel
from kaldi_ext.acoustic.encoder.network import BorrowedNetwork
from kaldi_ext.acoustic.encoder.top import ConvolutionalTop, EncoderTop
from kaldi_ext.acoustic.encoder.windows import Windowing
from kaldi_ext.acoustic.model import LM_WEIGHT
from kaldi_ext.directories.chain.checks import check_present
from kaldi_ext.directories.files import BORROWED_DIR, RECORD
from kaldi_ext.directories.kaldi.encoder_dir import (
    ROWS_FILE,
    TOP_FILE,
    EncoderSettings,
    write_encoder_system,
)
from kaldi_ext.directories.kaldi.feature_files import check_borrowed, folder_digest
from kaldi_ext.directories.kaldi.model_dir import ModelDir
from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.formats.streams import open_output
from kaldi_ext.formats.values import single, write_array_file
from kaldi_ext.types.system import System
from kaldi_ext.types.tree import Tree

TOPS: dict[str, type[EncoderTop]] = {kind.name: kind for kind in (ConvolutionalTop, CtcTop)}


def _write_network(folder: Path, front_end: EncoderFrontEnd, source: BorrowedNetwork) -> None:
    """Write the encoder with the top's blocks in place of its own, and without any above them."""
    blocks = front_end.top.blocks
    layer = int(front_end.layer)
    copy_with_blocks(source.folder, folder, layer, blocks)
    replace(
        source,
        source=source.public_name,
        digest=folder_digest(folder),
        layers=source.layers[: layer + len(blocks)],
        layer=front_end.layer,
    ).write_record(folder)


def write_encoder_model(
    folder: Path, stage: str, model: EncoderModel, tree: Tree, source: BorrowedNetwork
) -> None:
    """Write all of a model's folder but its graph. `source` is what its encoder was loaded from."""
    front_end = model.front_end
    top = front_end.top
    emissions = model.emissions
    folder.mkdir(parents=True, exist_ok=True)
    settings = EncoderSettings(
        top.name, top.stride, *front_end.windowing, round(emissions.scale / LM_WEIGHT, 6)
    )
    system = System(tree, model.transitions)
    write_encoder_system(folder, stage, settings, system, model.subsampling)
    _write_network(folder / BORROWED_DIR, front_end, source)
    with open_output(folder / TOP_FILE) as stream:
        stream.write(safetensors.torch.save(top.head_state()))
    rows = np.column_stack([emissions.matrix, emissions.bias])
    write_array_file(folder / ROWS_FILE, single(rows))


def read_top(directory: ModelDir, encoder: HubEncoder, layer: int) -> EncoderTop:
    """Load the top of a model's folder, with the encoder's blocks above `layer`."""
    settings = EncoderSettings.read(directory)
    if settings.top not in TOPS:
        raise KaldiExtError(f"{directory.path / RECORD}: its top is of an unknown kind: upgrade")
    blocks = encoder.blocks.between(layer, len(encoder.layers))
    path = directory.path / TOP_FILE
    check_present(path)
    with concerning(path), loading():
        top = TOPS[settings.top](blocks, settings.stride, encoder.dim)
        head_state = safetensors.torch.load(path.read_bytes())
        top.load_state_dict(blocks.state_dict(prefix="blocks.") | head_state)
    return top.to(encoder.device)


def read_front_end(directory: ModelDir, device: str = "cpu") -> EncoderFrontEnd:
    """Load the encoder and the top of a model's folder."""
    settings = EncoderSettings.read(directory)
    network = BorrowedNetwork.read(directory.path / BORROWED_DIR)
    check_borrowed(network.folder)
    with concerning(network.folder):
        encoder = HubEncoder(network.folder, device, may_round=True)
    top = read_top(directory, encoder, int(network.layer))
    windowing = Windowing(settings.window_seconds, settings.margin_seconds)
    return EncoderFrontEnd(encoder, network.layer, top, windowing)
