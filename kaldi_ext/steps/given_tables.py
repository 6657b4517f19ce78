"""Posteriors and labels that a program gives as a Path, or as a mapping of arrays."""

import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.streams import plain_name
from kaldi_ext.formats.tables import FRAMES, write_table
from kaldi_ext.runner.stopping import temporary_folder
from kaldi_ext.types.posterior import Posterior


@contextmanager
def tables_as_rspecifiers(options: Any) -> Iterator[Any]:
    """The options with `posteriors` and `labels` as rspecifiers, which any job can read."""
    with ExitStack() as stack:
        for name in "posteriors", "labels":
            table = getattr(options, name, "")
            if isinstance(table, Mapping):
                # A cluster's machines share the recipe's directory, but not temporary files.
                folder: Any = TemporaryDirectory(dir=".") if options.cmd else temporary_folder()
                table = _store(table, Path(stack.enter_context(folder)), name)
            if isinstance(table, os.PathLike):
                kind = "scp" if Path(table).suffix == ".scp" else "ark"
                options = replace(options, **{name: f"{kind}:{plain_name(Path(table))}"})
        yield options


def _store(arrays: Mapping[str, Any], folder: Path, name: str) -> Path:
    """Write the arrays one at a time, and return the path of their script."""
    script = folder / f"{name}.scp"
    with write_table(f"ark,scp:{folder / name}.ark,{script}", FRAMES) as write:
        for key, value in arrays.items():
            if not isinstance(value, Posterior):
                value = np.asarray(value, np.float32)
                if name == "labels" and value.ndim == 1:
                    value = value[:, None]
                if value.ndim != 2:
                    raise KaldiExtError(
                        f"{name}: key {key}: has the shape {value.shape}, and needs a row a frame"
                    )
            write(key, value)
    return script
