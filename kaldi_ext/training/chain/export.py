"""A copy of a new model to pass on: a folder or a zip, without the notes on its making."""

import logging
import os
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

from kaldi_ext.directories.chain.archives import zip_model
from kaldi_ext.directories.chain.copying import copy_files, whole_model
from kaldi_ext.directories.chain.privacy import remove_paths
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.runner.outputs import real_path, writable_folder
from kaldi_ext.runner.workspace import new_directory

log = logging.getLogger("kaldi_ext")


def _is_zip(path: Path) -> bool:
    return path.suffix.lower() == ".zip"


def check_export(path: Path, models: Iterable[Path]) -> None:
    """It replaces nothing, and lies apart from the `models` that are read and written."""
    for model in models:
        inner, outer = sorted(map(real_path, (path, model)), key=lambda p: -len(p.parts))
        if inner.is_relative_to(outer):
            raise KaldiExtError(f"--export {path} must lie apart from {model}: choose another name")
    is_empty_folder = os.path.isdir(path) and not os.listdir(path)
    if os.path.lexists(path) and (_is_zip(path) or not is_empty_folder):
        raise KaldiExtError(f"{path} exists already: choose another name, or remove it")
    with writable_folder(path / ".probe", path):
        pass


def _copy(folder: Path, target: Path) -> None:
    copy_files(folder, whole_model(folder), target)
    remove_paths(target)


def export_model(folder: Path, path: Path) -> None:
    """`folder` was just written, so it has no stray files."""
    if _is_zip(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".kaldi-ext.", dir=path.parent) as copy:
            _copy(folder, Path(copy))
            zip_model(Path(copy), path, path.stem)
    else:
        with new_directory(path) as space:
            _copy(folder, space.out)
    log.info(
        "wrote %s: the model alone, with no audio. Its n-grams spell parts of any text or"
        " transcripts that they were made from",
        path,
    )
