"""The account of a network's training: in sentences, as an HTML page, and for scripts."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

from kaldi_ext.corpora.tally import LeftOut, Tally
from kaldi_ext.formats.records import write_record
from kaldi_ext.formats.sheets import write_sheet
from kaldi_ext.formats.streams import printable
from kaldi_ext.formats.text import write_lines
from kaldi_ext.report.evaluation import findings_sections, left_out_section, unknown_words_section
from kaldi_ext.report.findings import Findings, figures
from kaldi_ext.report.page import html_table, write_page
from kaldi_ext.report.table import p_clause
from kaldi_ext.scoring.keeping import Decision, Grounds

_SENTENCES = {
    Grounds.FEWER_ERRORS: "The adapted model is better ({p} in the matched-pairs test).",
    Grounds.JOINT_GAIN: "The adapted model is better, but that may be chance ({p}). It is kept for"
    " its errors and its objective together, which gains {gain:.1%}.",
    Grounds.MORE_ERRORS: "The adapted model is not better: it makes more errors ({p}).",
    Grounds.NO_ERRORS_TO_REMOVE: "The adapted model is not better: the original makes no errors.",
    Grounds.NO_EVIDENCE: "The adapted model is not better beyond chance ({p}), and its objective on"
    " that speech gains only {gain:.1%}.",
}
_REJECTED = "The adaptation is rejected, so the original's parameters were kept."


class Judgement(NamedTuple):
    """findings: on the original and on the adapted model.  caveats: what flatters them."""

    findings: Findings
    decision: Decision
    caveats: Sequence[str] = ()


def verdict_lines(judgement: Judgement) -> list[str]:
    before, after = (model.verdict for model in judgement.findings.models)
    grounds, gain = judgement.decision
    return [
        f"Word errors on {before.total.words} held-out words:"
        f" {before.total.rate:.2f}% before, {after.total.rate:.2f}% after.",
        _SENTENCES[grounds].format(p=p_clause(after), gain=gain),
        *([] if judgement.decision.is_kept else [_REJECTED]),
        *judgement.caveats,
    ]


def verdict_record(judgement: Judgement) -> dict[str, Any]:
    original, adapted = map(figures, judgement.findings.models)
    return {
        "grounds": judgement.decision.grounds.value,
        "objective_gain": judgement.decision.objective_gain,
        "original": original,
        "adapted": adapted,
    }


def readme_note(judgement: Judgement | None) -> str:
    """For the README of an adapted model, which is passed on: it quotes nothing of the speech."""
    note = "This model was adapted to new speech by kaldi-ext."
    if judgement is None:
        return f"{note}\nIts word error rate: not measured."
    before, after = (model.verdict.total for model in judgement.findings.models)
    return (
        f"{note}\nWord error rate on {before.words} held-out words of such speech:"
        f" {after.rate:.2f}%, and {before.rate:.2f}% before."
    )


def adaptation_sections(
    judgement: Judgement | None, objectives: Mapping[str, float]
) -> Iterator[str]:
    """The errors shown are those of the model that was kept."""
    if judgement:
        yield from findings_sections(judgement.findings, 1 if judgement.decision.is_kept else 0)
    if objectives:
        rows = [(depth, f"{objective:.4f}") for depth, objective in objectives.items()]
        yield "<h2>Layers</h2><p>The held-out text's log-posterior, for each frame. 0 is best.</p>"
        yield html_table([("layers changed", "objective"), *rows])


def write_training_report(
    directory: Path,
    title: str,
    summary: Sequence[str],
    record: dict[str, Any],
    sections: Iterable[str],
    left_out: Sequence[LeftOut],
) -> None:
    """The page, its `summary` as text, the `record` as JSON, and all that was left out."""
    tally = Tally(left_out=list(left_out))
    lines = [*summary, *tally.lines()]
    unknown_words = tally.unknown_words()
    page = [
        f"<h1>{escape(title)}</h1>",
        *(f"<p>{escape(line)}</p>" for line in summary),
        *sections,
        *unknown_words_section("Words of the training speech that the model lacks", unknown_words),
        *left_out_section(left_out),
    ]
    directory.mkdir(exist_ok=True)
    write_page(directory / "report.html", title, page)
    write_lines(directory / "summary.txt", (printable(" ".join(x.splitlines())) for x in lines))
    reasons = Counter(item.reason for item in left_out)
    write_record(directory / "summary.json", record | {"left_out": dict(reasons.most_common())})
    write_sheet(directory / "left_out.tsv", left_out)
    counts = unknown_words.most_common()
    write_lines(directory / "unknown_words.txt", (f"{word} {count}" for word, count in counts))
