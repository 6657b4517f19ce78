"""The options of Vosk's decoder, in `conf/model.conf`."""

import re
from collections.abc import Mapping
from pathlib import Path

from kaldi_ext.directories.chain.checks import check_network
from kaldi_ext.directories.chain.parts import GraphFiles, read_dotted_options
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.text import read_map, write_lines

# Vosk counts time, and weights silence in the i-vector, as if every model had this factor.
ASSUMED_SUBSAMPLING = 3
FIRST_LAYOUT_OPTIONS = {
    "max-active": "7000",
    "beam": "13.0",
    "lattice-beam": "6.0",
    "acoustic-scale": "1.0",
    "frame-subsampling-factor": "3",
    "endpoint.silence-phones": "1:2:3:4:5:6:7:8:9:10",
    "endpoint.rule2.min-trailing-silence": "0.5",
    "endpoint.rule3.min-trailing-silence": "1.0",
    "endpoint.rule4.min-trailing-silence": "2.0",
}
_COUNT = r"\+?0*[1-9]\d{0,8}"
_FORMS = {
    "frame-subsampling-factor": _COUNT,
    "endpoint.silence-phones": rf"({_COUNT}(:{_COUNT})*)?",
}


def read_decoder_options(path: Path) -> dict[str, str]:
    options = read_dotted_options(path)
    for name, form in _FORMS.items():
        if name in options and not re.fullmatch(form, options[name], re.ASCII):
            raise KaldiExtError(f"{path}: --{name} cannot be {options[name]!r}")
    phones = options.get("endpoint.silence-phones", "").split(":")
    if len(set(phones)) < len(phones):
        raise KaldiExtError(f"{path}: --endpoint.silence-phones lists a phone twice")
    return options


def mended_decoder_options(
    options: Mapping[str, str], model: Path, graph: GraphFiles
) -> dict[str, str]:
    """The options that Vosk fails without, where `options` lack them or have another value."""
    mended = {}
    if "frame-subsampling-factor" not in options and not check_network(model).has_priors:
        mended["frame-subsampling-factor"] = str(ASSUMED_SUBSAMPLING)
    if not options.get("endpoint.silence-phones"):
        places = read_map(graph.word_boundary) if graph.word_boundary else {}
        pauses = [p for p, place in places.items() if place == "nonword" and p.isdecimal()]
        mended["endpoint.silence-phones"] = ":".join(pauses) or "1"
    # Its incremental decoder refuses any other value. Neither changes the best path.
    if options.get("minimize", "false").lower() not in ("false", "f", "0"):
        mended["minimize"] = "false"
    if options.get("word-determinize", "true").lower() not in ("true", "t", "1"):
        mended["word-determinize"] = "true"
    return mended


def write_decoder_options(path: Path, options: Mapping[str, str]) -> None:
    write_lines(path, (f"--{name}={value}" for name, value in options.items()))
