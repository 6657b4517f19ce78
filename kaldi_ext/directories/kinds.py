"""What kind of model a path holds, told by the names of its files alone."""

import os
import shlex
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.errors import KaldiExtError, require

_VOSK_PARTS = {"am", "conf", "graph", "ivector", "rescore", "rnnlm", "README"}
_MAX_DEPTH = 3  # of a model below the folder that it was unpacked into, and of a part in a model
_MAX_ENTRIES = 500  # of a folder and of a depth, so that a corpus is quickly seen to be no model
_OTHER_ARCHIVES = (".tar", ".gz", ".tgz", ".bz2", ".xz", ".7z", ".rar", ".zst")


class ModelKind(Enum):
    VOSK = "a Vosk model"
    ACTIVE_GRAMMAR = "a model of kaldi-active-grammar"
    KALDI = "a Kaldi model directory"  # of a GMM or of a network
    ZIP = "a zip"


class FoundModel(NamedTuple):
    kind: ModelKind
    root: Path


def _has(root: Path, *names: str) -> bool:
    return all(os.path.exists(root / name) for name in names)


def kind_of_folder(root: Path) -> ModelKind | None:
    """The kind of model in a folder, even if it lacks a file, which its reader then names."""
    if _has(root, "am/final.mdl", "conf"):
        return ModelKind.VOSK
    has_graph = _has(root, "HCLG.fst") or _has(root, "HCLr.fst")
    has_flat_lang = _has(root, "final.mdl", "tree", "align_lexicon.int")
    if _has(root, "KAG_VERSION") or (has_flat_lang and not has_graph):
        return ModelKind.ACTIVE_GRAMMAR
    if _has(root, "final.mdl", "mfcc.conf"):
        return ModelKind.VOSK
    if _has(root, "ivector", "disambig_tid.int") or _has(root, "ivector", "HCLG.fst"):
        return ModelKind.VOSK
    if _has(root, "final.mdl"):
        return ModelKind.KALDI
    if _has(root, "am/final.mdl", "graph") or _has(root, "conf/model.conf"):
        return ModelKind.VOSK
    return None


def is_hub_model(name: str | Path) -> bool:
    """Whether it is a folder in the form of `transformers`, or may be `owner/model` on the hub."""
    path = Path(name)
    if path.exists():
        return (path / "config.json").exists() and not kind_of_folder(path)
    is_file_name = str(name).startswith((".", "~")) or path.suffix.lower() == ".zip"
    return len(path.parts) == 2 and not path.parent.is_dir() and not is_file_name


def _model_above(path: Path) -> FoundModel | None:
    """The model of which `path` is a part. Another `.mdl` does not stand for `final.mdl`."""
    if path.suffix == ".mdl" and path.name != "final.mdl":
        return None
    for _ in range(_MAX_DEPTH):
        is_named = path.name not in ("", "..")
        name = path.name if is_named else path.resolve().name
        parent = path.parent if is_named else path.resolve().parent
        kind = kind_of_folder(parent)
        if kind is ModelKind.VOSK and (name in _VOSK_PARTS or path.is_file()):
            return FoundModel(kind, parent)
        if kind and name == "final.mdl":
            return _model_above(parent) or FoundModel(kind, parent)
        path = parent
    return None


def _entries(folder: Path, only_folders: bool = False) -> list[Path]:
    with suppress(OSError), os.scandir(folder) as entries:
        names = [e.name for e in islice(entries, _MAX_ENTRIES) if not only_folders or e.is_dir()]
        return [folder / name for name in sorted(names) if name[0] != "." and name != "__MACOSX"]
    return []


def _models_below(top: Path) -> Iterator[FoundModel]:
    folders = [top]
    for _ in range(_MAX_DEPTH):
        children = (child for folder in folders for child in _entries(folder, only_folders=True))
        kinds = {child: kind_of_folder(child) for child in islice(children, _MAX_ENTRIES)}
        yield from (FoundModel(kind, child) for child, kind in kinds.items() if kind)
        folders = [child for child, kind in kinds.items() if not kind]


def _is_zip(path: Path) -> bool:
    if not path.is_file():
        return False
    with open(path, "rb") as stream:
        return stream.read(4) == b"PK\3\4" or path.suffix.lower() == ".zip"


def models_at(path: Path) -> list[FoundModel]:
    """The model that `path` is, or is a part of, or else the first few of those below it."""
    if _is_zip(path):
        return [FoundModel(ModelKind.ZIP, path)]
    if not path.exists():
        return []
    kind = kind_of_folder(path)
    if kind in (None, ModelKind.KALDI) and (above := _model_above(path)):
        return [above]
    return [FoundModel(kind, path)] if kind else list(islice(_models_below(path), 4))


def find_model(path: Path) -> FoundModel:
    """The one model of `models_at`."""
    require(path)
    found = models_at(path)
    if len(found) > 1:
        names = ", ".join(str(model.root) for model in found)
        raise KaldiExtError(f"{path} holds several models: name one, such as {names}")
    if not found:
        raise KaldiExtError(f"{path} {_why_no_model(path)}")
    return found[0]


def _why_no_model(path: Path) -> str:
    if path.suffix.lower() in _OTHER_ARCHIVES and path.is_file():
        return "is an archive, but no zip: unpack it, and name the model's folder"
    if not path.is_dir():
        return "is no model: expected a model's folder or its zip"
    for entry in _entries(path):
        if entry.suffix.lower() == ".zip":
            return f"holds no unpacked model: name the zip itself, {entry}"
        if entry.name.endswith("\\final.mdl"):
            return "was unpacked with backslashes in place of its folders: name the zip itself"
    if _has(path, "config.json") or any(entry.suffix == ".onnx" for entry in _entries(path)):
        return "is a model for ONNX or transformers, and one of Vosk or Kaldi is needed"
    return "is no model: it has neither am/final.mdl, as Vosk's have, nor final.mdl, as Kaldi's"


def check_outside(source: Path, target: Path) -> None:
    """Fail if an output would lie in the model that it is made from."""
    root = find_model(source).root
    if target.resolve().is_relative_to(root.resolve()):
        raise KaldiExtError(f"{target} is in the model {root}: choose another output directory")


def refuse_packaged_model(path: Path) -> None:
    """Fail with advice if `path`, which lacks a file of Kaldi's, is another tool's model."""
    found = models_at(path)
    if len(found) != 1 or found[0].kind is ModelKind.KALDI:
        return
    kind, root = found[0]
    what = f"{path} is {kind.value}" if root == path else f"{root} is {kind.value}"
    if kind is ModelKind.ACTIVE_GRAMMAR:
        raise KaldiExtError(
            f"{what}, with no graph of Kaldi's: `adapt-nnet --verdict false` takes it as it is"
        )
    raise KaldiExtError(
        f"{what}, and a Kaldi directory is needed here. `transcribe`, `evaluate`, `adapt-lm` and"
        " `adapt-nnet` take a Vosk folder or zip as it is, and"
        f" `kaldi-ext recover-tree {shlex.quote(str(root))} <exp-dir>` converts it"
    )
