"""Directories that hold several models, and the weights of their scores."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.experiment.model_dir import FEATURE_FILES, RECORD, TIED_FILES, ModelDir
from kaldi_ext.formats.streams import copy_file
from kaldi_ext.formats.transitions import write_transitions

FAMILY = "combination"
LM_WEIGHT = 12.0  # that of first passes, and the middle of the usual sweep
_SHARED_FILES = (*FEATURE_FILES, "phones.txt", "tree", "frame_subsampling_factor")
_MEMBER_FILES = (*_SHARED_FILES, *TIED_FILES, RECORD, "final.mdl", "parents.int")


class Member(NamedTuple):
    path: Path
    weight: float
    self_adapt: bool = False


class Combination(NamedTuple):
    """An arc's cost is `scale` times the weighted sum of its old cost and the members' costs.

    lm_weight: the one that `scale` was chosen for, and at which self-adaptation finds its labels.
    """

    members: Sequence[Member]
    old_weight: float = 0.0
    scale: float = 1.0
    lm_weight: float = LM_WEIGHT

    @property
    def factors(self) -> list[float]:
        """Of the old cost, and then of each member's."""
        return [self.scale * w for w in (self.old_weight, *(m.weight for m in self.members))]

    def describe(self) -> str:
        terms = [
            f"{weight:.2f} x {path.name}{' adapted to each speaker' * self_adapt}"
            for path, weight, self_adapt in self.members
            if weight
        ]
        return " + ".join(
            terms + [f"{self.old_weight:.2f} x the old score"] * (self.old_weight > 0)
        )


def read_combination(model: ModelDir) -> Combination:
    """Any other model is a combination of itself."""
    if model.family != FAMILY:
        return Combination([Member(model.path, 1.0)])
    try:
        facts = model.record[FAMILY]
        members = [
            Member(model.path / "members" / m["name"], float(m["weight"]), m["self_adapt"])
            for m in facts["members"]
        ]
        old_weight, scale = float(facts["old_weight"]), float(facts["scale"])
        lm_weight = float(facts.get("lm_weight", LM_WEIGHT))
        combination = Combination(members, old_weight, scale, lm_weight)
        if not 0 < lm_weight < math.inf:
            raise ValueError("lm_weight")
        if not members or not all(isinstance(member.self_adapt, bool) for member in members):
            raise ValueError("members")
        if not all(0 <= factor < math.inf for factor in combination.factors):
            raise ValueError("weight")
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise KaldiExtError(
            f"{model.path / RECORD}: the entry {error} is missing or broken"
        ) from error
    return combination


def write_combination(directory: Path, combination: Combination) -> dict[str, Any]:
    """Copy the members in, and return the entry for the directory's record.

    Its lattices have the first member's transition-ids.
    """
    first = combination.members[0].path
    copies = {m.path: (directory / "members" / m.path.name) for m in combination.members}
    for source, target, names in [
        (first, directory, _SHARED_FILES),
        *((source, target, _MEMBER_FILES) for source, target in copies.items()),
    ]:
        target.mkdir(parents=True, exist_ok=True)
        for name in names:
            if (source / name).exists():
                copy_file(source / name, target / name)
    write_transitions(directory / "final.mdl", ModelDir(first).transitions)
    members = [
        {"name": path.name, "weight": weight, "self_adapt": self_adapt}
        for path, weight, self_adapt in combination.members
    ]
    return combination._asdict() | {"members": members}
