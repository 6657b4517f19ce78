"""Finding the directory in which a model's tree was built.

Kaldi's scripts copy a tree from directory to directory, and leave behind the questions, the fMLLR
basis and even the signs of speaker-adaptive training.
"""

import filecmp
from contextlib import suppress
from pathlib import Path

from kaldi_ext.directories.files import RECORD, parent_dir
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.parents import read_parents
from kaldi_ext.formats.tree import read_tree
from kaldi_ext.runner.backup import LEDGER

_QUESTIONS = "questions.int"


def has_sat_files(directory: Path) -> bool:
    return (directory / "final.alimdl").exists() or (directory / "trans.1").exists()


def by_likeness_of_name(name: str, paths: list[Path]) -> list[Path]:
    """The paths by the length of the prefix that they share with `name`, then short first."""

    def rank(path: Path) -> tuple[int, int, Path]:
        shared = sum(name.startswith(path.name[: end + 1]) for end in range(len(path.name)))
        return -shared, len(path.name), path

    return sorted(paths, key=rank)


def _built_its_tree(directory: Path) -> bool:
    """Whether a directory built its tree. Copies and stages that split no pdf did not."""
    if not (directory / _QUESTIONS).is_file():
        return False
    if (directory / LEDGER).exists() and not (directory / RECORD).exists():
        return False
    if not (directory / "parents.int").exists():
        return True
    return any(pdf != parent for pdf, parent in enumerate(read_parents(directory / "parents.int")))


def tree_origins(directory: Path) -> list[Path]:
    """The origins of a tree: `directory` if it has questions, or else siblings that built it."""
    if (directory / _QUESTIONS).is_file():
        return [directory]
    if not (directory / "tree").is_file():
        return []
    tree = read_tree(directory / "tree")
    origins = []
    parent = directory.resolve().parent
    if parent_dir(directory).resolve() == parent:
        parent = parent_dir(directory)  # a relative name stays right when the recipe is moved
    for sibling in parent.iterdir():
        try:
            if _built_its_tree(sibling) and read_tree(sibling / "tree") == tree:
                origins.append(sibling)
        except (OSError, KaldiExtError):
            continue  # unfinished, or someone else's
    return by_likeness_of_name(directory.resolve().name, origins)


def find_questions(ali_dir: Path) -> Path | None:
    """The questions with which the alignments' tree was built."""
    origins = tree_origins(ali_dir)
    return origins[0] / _QUESTIONS if origins else None


def lda_origin(directory: Path) -> Path | None:
    """A sibling that has the very same `final.mdl`, and with it a `final.mat`."""
    siblings = [path.parent for path in parent_dir(directory).glob("*/final.mat")]
    for sibling in by_likeness_of_name(directory.resolve().name, siblings):
        with suppress(OSError):  # unfinished, or someone else's
            if filecmp.cmp(sibling / "final.mdl", directory / "final.mdl", shallow=False):
                return sibling
    return None


def sat_origin(directory: Path) -> Path | None:
    """The SAT system that a model's tree comes from, if every source of that tree is one."""
    origins = tree_origins(directory)
    return origins[0] if origins and all(map(has_sat_files, origins)) else None
