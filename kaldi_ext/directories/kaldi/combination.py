"""Directories that hold several models, and the weights of their scores."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from kaldi_ext.directories.files import BORROWED_DIR, RECORD, copy_existing
from kaldi_ext.directories.kaldi.feature_files import FEATURE_FILES, PROJECTION
from kaldi_ext.directories.kaldi.model_dir import ModelDir, reading_record
from kaldi_ext.formats.transitions import write_transitions

LM_WEIGHT = 12.0  # that of first passes, and the middle of the usual sweep
_SHARED_FILES = (*FEATURE_FILES, "phones.txt", "tree", "frame_subsampling_factor")
_MEMBER_FILES = (*_SHARED_FILES, RECORD, "final.mdl", "phone_sets.int", "parents.int")


class Member(NamedTuple):
    path: Path
    weight: float
    self_adapt: bool = False

    @property
    def title(self) -> str:
        return self.path.name + (" adapted to each speaker" if self.self_adapt else "")


class Combination(NamedTuple):
    """A weighted combination of models.

    An arc's cost is `scale` times the weighted sum of its old cost and the members' costs.
    lm_weight: the one that `scale` was chosen for, and at which self-adaptation finds its labels.
    """

    members: Sequence[Member]
    old_weight: float = 0.0
    scale: float = 1.0
    lm_weight: float = LM_WEIGHT

    @property
    def factors(self) -> list[float]:
        """The factor of the old cost, and then that of each member's cost."""
        return [self.scale * w for w in (self.old_weight, *(m.weight for m in self.members))]

    def describe(self) -> str:
        terms = [f"{m.weight:.2f} x {m.title}" for m in self.members if m.weight]
        if self.old_weight > 0:
            terms.append(f"{self.old_weight:.2f} x the old score")
        return " + ".join(terms)


def read_combination(model: ModelDir) -> Combination:
    """Read a combination from the entry `combination` of the directory's record."""
    with reading_record(model):
        entry = model.record["combination"]
        members = [
            Member(model.path / "members" / m["name"], float(m["weight"]), m["self_adapt"])
            for m in entry["members"]
        ]
        combination = Combination(
            members,
            old_weight=float(entry["old_weight"]),
            scale=float(entry["scale"]),
            lm_weight=float(entry.get("lm_weight", LM_WEIGHT)),
        )
        if not 0 < combination.lm_weight < math.inf:
            raise ValueError("lm_weight")
        if not members or not all(isinstance(member.self_adapt, bool) for member in members):
            raise ValueError("members")
        if not all(0 <= factor < math.inf for factor in combination.factors):
            raise ValueError("weight")
    return combination


def write_combination(
    directory: Path, combination: Combination, family_files: Sequence[str]
) -> dict[str, Any]:
    """Copy the members in, and return the entry `combination` for the directory's record.

    Its lattices have the first member's transition-ids.
    `family_files` are those in which a member may hold its parameters.
    """
    first = ModelDir(combination.members[0].path)
    shared = [name for name in _SHARED_FILES if name not in (BORROWED_DIR, PROJECTION)]
    copy_existing(first.path, shared, directory)
    write_transitions(directory / "final.mdl", first.transitions)
    for path in dict.fromkeys(member.path for member in combination.members):
        target = directory / "members" / path.name
        target.mkdir(parents=True, exist_ok=True)
        copy_existing(path, [*_MEMBER_FILES, *family_files], target)
    members = [
        {"name": member.path.name, "weight": member.weight, "self_adapt": member.self_adapt}
        for member in combination.members
    ]
    return combination._asdict() | {"members": members}
