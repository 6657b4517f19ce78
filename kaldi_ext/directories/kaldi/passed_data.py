"""A data directory whose features are a chain network's bottleneck, already projected."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.augmented import UTT2UNIQ
from kaldi_ext.formats.codec import Writer
from kaldi_ext.formats.streams import open_output
from kaldi_ext.formats.text import to_bytes, write_lines
from kaldi_ext.formats.values import emit_array, read_matrix, write_array_file

_PROJECTION = "bottleneck.mat"


def read_passed_projection(data: Path) -> Floats | None:
    """The projection that a data directory's features have passed. None for ordinary data."""
    return read_matrix(data / _PROJECTION) if (data / _PROJECTION).exists() else None


def write_passed_data(
    data: Path,
    destination: Path,
    speakers: Mapping[str, str],
    originals: Mapping[str, str],
    utterances: Iterable[tuple[str, Floats]],
    lda: Floats,
) -> None:
    """Write features that passed the network and `lda`. `data` will move to `destination`."""
    data.mkdir()
    locations = {}
    with open_output(data / "feats.ark") as stream:
        for key, frames in utterances:
            stream.write(to_bytes(f"{key} "))
            locations[key] = f"{destination / 'feats.ark'}:{stream.tell()}"
            stream.write(b"\0B")
            emit_array(Writer(stream, True), frames)
    write_lines(data / "feats.scp", (f"{key} {place}" for key, place in locations.items()))
    write_lines(data / "utt2spk", (f"{key} {speakers.get(key, key)}" for key in locations))
    if originals:
        write_lines(data / UTT2UNIQ, (f"{key} {originals.get(key, key)}" for key in locations))
    write_array_file(data / _PROJECTION, lda)
