"""The options of Vosk's decoder, in `conf/model.conf`."""

import re
from collections.abc import Mapping
from pathlib import Path

from kaldi_ext.directories.chain.parts import read_dotted_options
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.text import write_lines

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
    return options


def write_decoder_options(path: Path, options: Mapping[str, str]) -> None:
    write_lines(path, (f"--{name}={value}" for name, value in options.items()))
