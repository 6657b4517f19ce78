"""The files of options in a Vosk folder, held to what Vosk can read."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path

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
_COUNT = r"\+?0*[1-9]\d{0,9}"
_WHOLE = r"[+-]?\d{1,10}"
_NUMBER = r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf(inity)?)"
_BOOLEAN = r"true|false|t|f|1|0|"
# The options of Vosk's decoder, and the values that each takes.
_DECODER_OPTIONS = {
    r"frame-subsampling-factor|frames-per-chunk|max-active|prune-interval": _COUNT,
    r"min-active|max-mem|extra-left-context-initial|verbose": _WHOLE,
    r"determinize-(max-delay|min-chunk-size|max-active)": _WHOLE,
    r"beam|lattice-beam|beam-delta|hash-ratio|delta|acoustic-scale": _NUMBER,
    r"(phone|word)-determinize|minimize|determinize-lattice|debug-computation|print-args": _BOOLEAN,
    r"endpoint\.silence-phones": rf"({_COUNT}(:{_COUNT})*)?",
    r"endpoint\.rule[1-5]\.must-contain-nonsilence": _BOOLEAN,
    r"endpoint\.rule[1-5]\.(min-trailing-silence|max-relative-cost|min-utterance-length)": _NUMBER,
    r"(optimization|computation)\.[\w-]+": r"\S*",
}


def option_lines(path: Path) -> Iterator[tuple[str, str, str]]:
    """Each option's place, name and value. Kaldi takes one to a line, and no byte-order mark."""
    for number, raw in enumerate(path.read_bytes().split(b"\n"), 1):
        place = f"{path}:{number}"
        line = raw.partition(b"#")[0].strip().decode(errors="replace")
        if line.startswith(("\ufeff", "\ufffd\ufffd")) or "\0" in line:
            raise KaldiExtError(f"{place}: Vosk cannot read this: save it as UTF-8 with no BOM")
        if not line:
            continue
        option = re.fullmatch(r"--([\w.-]+)(=\s*(\S*))?", line)
        if not option:
            raise KaldiExtError(
                f"{place}: Vosk needs one --name=value on a line, not {line[:60]!r}"
            )
        yield place, option[1].lower().replace("_", "-"), option[3] or ""


def read_decoder_options(path: Path) -> dict[str, str]:
    options = {}
    for place, name, value in option_lines(path):
        forms = [form for names, form in _DECODER_OPTIONS.items() if re.fullmatch(names, name)]
        if not forms:
            raise KaldiExtError(f"{place}: Vosk has no option --{name}: remove the line")
        if not re.fullmatch(forms[0], value, re.IGNORECASE | re.ASCII):
            raise KaldiExtError(f"{place}: --{name} cannot be {value!r}")
        options[name] = value
    return options


def write_decoder_options(path: Path, options: Mapping[str, str]) -> None:
    write_lines(path, (f"--{name}={value}" for name, value in options.items()))
