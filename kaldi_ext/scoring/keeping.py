"""The rule by which an adapted model is kept, or its original.

Word errors decide where they can. A minute of speech leaves too few words for that, so there
they are weighed together with the objective of training, which every frame informs.
"""

from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

from kaldi_ext.scoring.verdict import Verdict

LEAST_GAIN = 0.02


class Reason(Enum):
    FEWER_ERRORS = "significantly fewer errors"
    JOINT_GAIN = "a gain in errors and objective together"
    MORE_ERRORS = "more errors"
    NO_ERRORS_TO_REMOVE = "no errors to remove"
    NO_EVIDENCE = "no evidence of a gain"


class Decision(NamedTuple):
    """Whether an adapted model is kept, and why.

    objective_gain: measured only if the word errors leave the decision open.
    """

    grounds: Reason
    objective_gain: float | None = None

    @property
    def is_kept(self) -> bool:
        return self.grounds in (Reason.FEWER_ERRORS, Reason.JOINT_GAIN)


def relative_gain(before: float, after: float) -> float:
    """The relative gain in the LF-MMI objective, 1 - after / before. Its best value is 0."""
    return 1 - after / before if before < 0 else 0.0


def decide(original: Verdict, adapted: Verdict, objective_gain: Callable[[], float]) -> Decision:
    """Decide whether to keep the adapted model.

    `objective_gain` measures `relative_gain` on the speech of the verdicts.
    """
    if adapted.total.errors > original.total.errors:
        return Decision(Reason.MORE_ERRORS)
    if not original.total.errors:
        return Decision(Reason.NO_ERRORS_TO_REMOVE)
    if adapted.outcome == "better":
        return Decision(Reason.FEWER_ERRORS)
    gain = objective_gain()
    removed = original.total.errors - adapted.total.errors
    error_gain = max(removed - 1, 0) / original.total.errors  # one error fewer is no evidence
    is_clear = gain + error_gain >= LEAST_GAIN
    return Decision(Reason.JOINT_GAIN if is_clear else Reason.NO_EVIDENCE, gain)
