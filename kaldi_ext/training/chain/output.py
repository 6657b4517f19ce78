"""Where a trained network goes: its new folder, and the copy that --export makes to pass on."""

import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from kaldi_ext.directories.chain.archives import zip_model
from kaldi_ext.directories.chain.copying import copy_files, whole_model
from kaldi_ext.directories.chain.privacy import remove_paths, report_dir
from kaldi_ext.directories.kinds import find_model, is_hub_model
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.nnet3.network import single_threaded
from kaldi_ext.runner.outputs import real_path, writable_folder
from kaldi_ext.runner.workspace import Workspace, new_directory

log = logging.getLogger("kaldi_ext")


def _is_zip(path: Path) -> bool:
    return path.suffix.lower() == ".zip"


def _check_export(path: Path, models: Iterable[Path]) -> None:
    """Fail if the export would replace anything, or touch the `models` that are read or written."""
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


def _export_model(folder: Path, path: Path) -> None:
    """Copy the model without the notes on its making. It is new, so it has no stray files."""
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


@contextmanager
def open_model_workspace(source: Path, target: Path, export: str, cmd: str) -> Iterator[Workspace]:
    """The workspace in which the model `source` is trained into `target`, beside its report."""
    if export:
        _check_export(Path(export), [source, target, report_dir(target)])
    root = source if is_hub_model(source) else find_model(source).root
    with single_threaded(), new_directory(target, root, cmd, report_dir(target)) as space:
        yield space


def deliver_model(target: Path, export: str) -> None:
    """Export the finished model if that is asked for, and say where it and its report are."""
    if export:
        _export_model(target, Path(export))
    log.info("wrote %s; the report is %s", target, report_dir(target) / "report.html")
