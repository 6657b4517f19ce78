"""Writing the front end of a model over a chain network's bottleneck, and its training data."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from kaldi_ext.arrays import Floats
from kaldi_ext.directories.files import copy_existing
from kaldi_ext.directories.kaldi.model_dir import NETWORK_FILES, ModelDir
from kaldi_ext.features.pipeline import NETWORK_DIR, PASSED_LDA
from kaldi_ext.formats.codec import Writer
from kaldi_ext.formats.streams import open_output
from kaldi_ext.formats.text import write_lines
from kaldi_ext.formats.values import emit_array, write_array_file


def write_front_end(directory: Path, network: ModelDir, lda: Floats) -> None:
    """A copy of the network, and a pipeline that applies only `lda` to its bottleneck."""
    names = "final.mdl", "cmvn_opts", "frame_subsampling_factor", *NETWORK_FILES
    (directory / NETWORK_DIR).mkdir()
    copy_existing(network.path, names, directory / NETWORK_DIR)
    write_lines(directory / "frame_subsampling_factor", [str(network.subsampling)])
    write_lines(directory / "cmvn_opts", ["--norm-means=false"])
    write_lines(directory / "splice_opts", ["--left-context=0 --right-context=0"])
    write_array_file(directory / "final.mat", lda)


def write_passed_data(
    data: Path,
    destination: Path,
    speakers: Mapping[str, str],
    utterances: Iterable[tuple[str, Floats]],
    lda: Floats,
) -> None:
    """Features that have passed the network and `lda`. `data` will be moved to `destination`."""
    data.mkdir()
    locations = {}
    with open_output(data / "feats.ark") as stream:
        for key, frames in utterances:
            stream.write(f"{key} ".encode())
            locations[key] = f"{destination / 'feats.ark'}:{stream.tell()}"
            stream.write(b"\0B")
            emit_array(Writer(stream, True), frames)
    write_lines(data / "feats.scp", (f"{key} {place}" for key, place in locations.items()))
    write_lines(data / "utt2spk", (f"{key} {speakers.get(key, key)}" for key in locations))
    write_array_file(data / PASSED_LDA, lda)
