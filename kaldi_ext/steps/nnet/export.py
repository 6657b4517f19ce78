"""A copy of a new model to pass on: a folder or a zip, without the report on its making."""

import os
from collections.abc import Iterable
from pathlib import Path

from kaldi_ext.directories.chain.archives import zip_model
from kaldi_ext.directories.chain.copying import copy_files, whole_model
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.runner.outputs import real_path, writable_folder
from kaldi_ext.runner.workspace import new_directory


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


def export_model(folder: Path, path: Path) -> None:
    if _is_zip(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        zip_model(folder, path, path.stem)
        return
    with new_directory(path) as space:
        copy_files(folder, whole_model(folder), space.out)
