"""Keeping a new model's folder safe to pass on: no speech, no transcripts and no paths."""

import os
import re
from pathlib import Path

from kaldi_ext.formats.streams import open_output

NOTES_DIR = "adaptation"  # in the model's folder. Those of early releases hold the whole report
_ROOT = rb"(?:~?/|[A-Za-z]:[\\/])"
_PATH_IN_TEXT = re.compile(rb"(?<![^\s\"'`(=])" + _ROOT + rb"[^\s\\/]+[\\/][^\s\"'`)]+")
_PATH_AS_VALUE = re.compile(rb"(?<==)" + _ROOT + rb"[^#\r\n]*[^#\s]")  # it may have spaces


def report_dir(model_dir: Path) -> Path:
    """The folder beside a new model, for all that holds speech, transcripts or paths."""
    named = model_dir if model_dir.name not in ("", "..") else Path(os.path.abspath(model_dir))
    return named.parent / f"{named.name}.report"


def remove_paths(folder: Path, from_options: bool = True) -> None:
    """Shorten each absolute path in a model's README and `.conf` files.

    What stays is the file's place in `folder`, or else its name.
    from_options: if false, the `.conf` files stay as they are.
    """

    def shortened(path: re.Match[bytes]) -> bytes:
        parts = re.split(rb"[\\/]+", path[0].rstrip(b"\\/"))[1:] or [b"."]
        tails = (b"/".join(parts[first:]) for first in range(len(parts)))
        inside = (x for x in tails if os.path.exists(folder / x.decode(errors="replace")))
        return next(inside, parts[-1])

    readmes = [path for path in folder.iterdir() if path.name.upper().startswith("README")]
    configs = list(folder.rglob("*.conf")) if from_options else []
    for path in filter(Path.is_file, [*readmes, *configs]):
        text = path.read_bytes()
        clean = _PATH_AS_VALUE.sub(shortened, text) if path in configs else text
        clean = _PATH_IN_TEXT.sub(shortened, clean)
        if clean != text:
            with open_output(path) as stream:
                stream.write(clean)
