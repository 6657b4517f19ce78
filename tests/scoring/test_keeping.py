import pytest

from kaldi_ext.scoring.keeping import Reason, decide, relative_gain
from kaldi_ext.scoring.verdict import Scorecard, judge

REFERENCES = {str(number): ["a", "b"] for number in range(30)}


def with_errors(count):
    return Scorecard(REFERENCES, {key: ["a", "bx"[int(key) < count]] for key in REFERENCES})


@pytest.mark.parametrize(
    ("before", "after", "objective", "grounds"),
    [
        (20, 5, -2.0, Reason.FEWER_ERRORS),
        (5, 4, -0.99, Reason.NO_EVIDENCE),
        (5, 3, -1.1, Reason.JOINT_GAIN),
        (20, 18, -1.1, Reason.NO_EVIDENCE),
        (20, 19, -0.95, Reason.JOINT_GAIN),
        (20, 20, -0.8, Reason.JOINT_GAIN),
        (20, 21, -0.1, Reason.MORE_ERRORS),
        (0, 0, -0.1, Reason.NO_ERRORS_TO_REMOVE),
    ],
)
def test_the_objective_decides_only_what_the_errors_leave_open(before, after, objective, grounds):
    verdicts = judge([with_errors(before), with_errors(after)])
    decision = decide(*verdicts, lambda: relative_gain(-1.0, objective))
    assert decision.grounds is grounds
    assert decision.is_kept == (grounds in (Reason.FEWER_ERRORS, Reason.JOINT_GAIN))
