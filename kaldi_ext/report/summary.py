"""The sentences in which `improve` says what it kept."""

from collections.abc import Sequence
from pathlib import Path

from kaldi_ext.directories.kaldi.combination import Combination, Member
from kaldi_ext.report.table import p_text
from kaldi_ext.scoring.decodes import Comparison

_VERDICTS = {"better": "significantly better", "worse": "significantly worse"}


def _outcome(row: Comparison, baseline: Comparison) -> str:
    verdict = _VERDICTS.get(row.verdict, "not significantly different")
    return f"  It has dev {row.rate_name} {row.wer:.2f} against {baseline.wer:.2f}: {verdict}."


def kept_baseline_lines(
    exp_dir: Path, origin: Path, baseline: Comparison, rescored_wer: float
) -> list[str]:
    """The sentences on a kept baseline, whose copy gives `rescored_wer` on its own lattices."""
    lines = [f"{exp_dir / 'final.mdl'} is the baseline's, from {origin}: no new GMM beats it."]
    if rescored_wer != baseline.wer:
        lines.append(
            f"  Rescoring with it gives dev {baseline.rate_name} {rescored_wer:.2f},"
            f" not {baseline.wer:.2f}."
        )
    return lines


def kept_gmm_lines(
    exp_dir: Path,
    name: str,
    sizes: Sequence[int],
    row: Comparison,
    baseline: Comparison,
    obstacle: str,
) -> list[str]:
    """The sentences on a new GMM that was kept.

    sizes: its Gaussians, and those of its start.  obstacle: why the baseline could not be kept.
    """
    kept = f"{exp_dir / 'final.mdl'} is {name}: {sizes[0]} Gaussians, from {sizes[1]}."
    lines = [kept, _outcome(row, baseline)]
    if obstacle:
        lines.append(f"  The baseline could not take its place: {obstacle}.")
    return lines


def kept_network_lines(exp_dir: Path, origin: Path) -> list[str]:
    return [
        f"{exp_dir / 'final.mdl'} is the baseline's, from {origin}: the new models score its"
        " bottleneck, which stock Kaldi cannot."
    ]


def unused_lines(tried: Sequence[Member], combination: Combination) -> list[str]:
    used = {member.title for member in combination.members if member.weight}
    unused = [member.title for member in tried if member.title not in used]
    return [f"{title} did not help: it has no weight in the combination." for title in unused]


def combination_lines(
    directory: Path, combination: Combination, row: Comparison, baseline: Comparison
) -> list[str]:
    return [f"{directory} is {combination.describe()}.", _outcome(row, baseline)]


def cross_validation_lines(rows: Sequence[Comparison], num_folds: int, unit: str) -> list[str]:
    if not rows:
        return ["One utterance is too few to cross-validate the choices above."]
    lines = [
        "The figures above are flattered by the choices made on them. In cross-validation, each of",
        f"{num_folds} groups of {unit} is scored with the choices that suit the other groups:",
    ]
    for row in rows:
        line = f"  {row.decode_dir:<12} {row.rate_name} {row.wer:6.2f}"
        if row.p_value is not None:
            line += f"  p {p_text(row):>6}  {row.verdict}"
        lines.append(line)
    return lines


def conclusion(rows: Sequence[Comparison]) -> str:
    """The last sentence, from the cross-validated rows."""
    if better := [row.decode_dir for row in rows if row.verdict == "better"]:
        return f"The gain holds in cross-validation for {' and '.join(better)}."
    return "Nothing beats the baseline significantly. Keep it, or try with a larger dev set."
