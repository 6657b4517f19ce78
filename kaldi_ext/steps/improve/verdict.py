"""The report and the summary of `improve`."""

import logging
from collections.abc import Sequence
from pathlib import Path

from kaldi_ext.decoding.word_errors import evaluate
from kaldi_ext.directories.kaldi.references import References, Words
from kaldi_ext.formats.text import write_lines
from kaldi_ext.report.summary import combination_lines, conclusion, cross_validation_lines
from kaldi_ext.report.table import comparison_table
from kaldi_ext.runner.backup import back_up, read_ledger
from kaldi_ext.runner.publishing import Layout, adopt, refuse_foreign_folder
from kaldi_ext.runner.resources import work_clock
from kaldi_ext.scoring.decodes import Comparison, DecodeResult, compare_decodes
from kaldi_ext.steps.improve.combine_in_time import COMBINATION, CombinationResult, Ranking
from kaldi_ext.steps.improve.cross_validate import DevFolds, cross_validate
from kaldi_ext.steps.improve.trials import Trials

log = logging.getLogger("kaldi_ext")

SUMMARY = "summary.txt"
REPORT = "report.html"
_LAYOUT = Layout(SUMMARY, (SUMMARY, REPORT))


def begin(exp_dir: Path, caveats: Sequence[str]) -> None:
    """Warn at once, and remove an earlier verdict: it must not outlive its models."""
    refuse_foreign_folder(exp_dir, _LAYOUT)
    for caveat in caveats:
        log.warning("%s", caveat)
    back_up(exp_dir, [exp_dir / SUMMARY, exp_dir / REPORT], read_ledger(exp_dir))
    for name in SUMMARY, REPORT:
        (exp_dir / name).unlink(missing_ok=True)


def compare(
    trials: Trials,
    references: References,
    ranking: Ranking,
    combined: CombinationResult,
    caveats: list[str],
) -> list[Comparison]:
    """Write the report. The rows are the baseline, each method, and last the combination."""
    from kaldi_ext.steps.compare.diagnostics import write_report  # matplotlib is slow to load

    combined_result = evaluate(references, combined.decode_dir, trials.options)
    decodes = [ranking.baseline, *ranking.models.values(), combined_result]
    rows = compare_decodes(references.words, decodes, caveats + references.caveats, references.unit)
    path = trials.exp_dir / REPORT
    write_report(path, trials.corpus.lang, trials.dev_data, references.words, rows, decodes)
    return rows


def held_out_lines(
    references: References,
    folds: DevFolds,
    ranking: Ranking,
    combined: CombinationResult,
    for_final: Sequence[DecodeResult] = (),
) -> list[str]:
    """The cross-validated figures and the conclusion. `final.mdl` was chosen among `for_final`."""
    choices: dict[str, Sequence[DecodeResult] | dict[str, Words]] = {"baseline": [ranking.baseline]}
    if for_final:
        choices["final.mdl"] = for_final
    choices[COMBINATION] = combined.held_out or [ranking.baseline, *ranking.models.values()]
    rows = cross_validate(references, folds, choices)
    return [*cross_validation_lines(rows, folds.number, folds.unit), conclusion(rows)]


def summarise(
    exp_dir: Path,
    rows: Sequence[Comparison],
    left_out: dict[str, str],
    combined: CombinationResult,
    deadline: float,
    on_models: Sequence[str],
    on_held_out: Sequence[str],
) -> None:
    """Write and log the summary.

    `on_models` are sentences on what was kept, and `on_held_out` on what that is worth.
    """
    lines = [comparison_table(rows).text(), ""]
    lines += [f"{name} was left out: {reason}." for name, reason in left_out.items()]
    lines += [*combined.notes, *_overrun_notes(deadline), *on_models]
    lines += combination_lines(exp_dir / COMBINATION, combined.combination, rows[-1], rows[0])
    lines += ["", *on_held_out]
    write_lines(exp_dir / SUMMARY, lines)
    adopt(exp_dir, _LAYOUT)
    log.info("\n%s", "\n".join(lines))


def _overrun_notes(deadline: float) -> list[str]:
    overrun = work_clock.now() - deadline
    if overrun <= 0:
        return []
    return [
        f"This run took {overrun:.0f} s more than --max-minutes. The first method and the"
        " report are never left out."
    ]
