"""The account of a network's training: in sentences, as an HTML page, and for scripts."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

from kaldi_ext.corpora.tally import LeftOut, Tally
from kaldi_ext.evaluation.results import EvaluationResult
from kaldi_ext.formats.records import write_record
from kaldi_ext.formats.sheets import write_sheet
from kaldi_ext.formats.streams import printable
from kaldi_ext.formats.text import write_lines
from kaldi_ext.report.evaluation import evaluation_sections, left_out_section, oov_section
from kaldi_ext.report.page import html_table, write_page
from kaldi_ext.report.results import figures
from kaldi_ext.report.table import p_clause
from kaldi_ext.scoring.keeping import Decision, Reason
from kaldi_ext.scoring.verdict import Verdict

_SENTENCES = {
    Reason.FEWER_ERRORS: "The adapted model is better ({p} in the matched-pairs test).",
    Reason.JOINT_GAIN: "The adapted model is better, but that may be chance ({p}). It is kept for"
    " its errors and its objective together, which gains {gain:.1%}.",
    Reason.MORE_ERRORS: "The adapted model is not better: it makes more errors ({p}).",
    Reason.NO_ERRORS_TO_REMOVE: "The adapted model is not better: the original makes no errors.",
    Reason.NO_EVIDENCE: "The adapted model is not better beyond chance ({p}), and its objective on"
    " that speech gains only {gain:.1%}.",
}
_AGREEMENT_SENTENCES = {
    Reason.FEWER_ERRORS: "The adapted model agrees more ({p} in the matched-pairs test).",
    Reason.JOINT_GAIN: "The adapted model agrees more, but that may be chance ({p}). It is kept"
    " for that and its objective together, which gains {gain:.1%}.",
    Reason.MORE_ERRORS: "The adapted model agrees less ({p}).",
    Reason.NO_ERRORS_TO_REMOVE: "The original agrees with the teacher on every word.",
    Reason.NO_EVIDENCE: "The adapted model does not agree more beyond chance ({p}), and its"
    " objective on that speech gains only {gain:.1%}.",
}
_NO_ERROR_RATE = (
    "That measures agreement with the teacher, which errs too, and is not an error rate."
    " For one, give --dev-data with true transcripts."
)
ADAPTED_NOTE = "This model was adapted to new speech by kaldi-ext."
_REJECTED = "The adaptation is rejected, so the original's parameters were kept."


class Forgetting(NamedTuple):
    """The errors on old speech. Without `before`, the original's words were the reference."""

    after: Verdict
    before: Verdict | None = None


class AdaptationVerdict(NamedTuple):
    """The evaluation of the original and the adapted model. caveats: what flatters them.

    teacher: the model whose labels were the reference, unless that was true transcripts.
    """

    evaluation: EvaluationResult
    decision: Decision
    caveats: Sequence[str] = ()
    teacher: str = ""
    forgetting: Forgetting | None = None


def _forgetting_line(forgetting: Forgetting) -> str:
    after, before = forgetting
    words = f"{after.total.words} held-out words of the old kind"
    if before is None:
        return (
            f"On {words}, the adapted model differs from the original in {after.total.rate:.2f}%."
            " That is no error rate: give --keep-data transcripts for one."
        )
    rates = f"{before.total.rate:.2f}% before, {after.total.rate:.2f}% after"
    return f"Word errors on {words}: {rates} ({p_clause(after)})."


def verdict_lines(verdict: AdaptationVerdict) -> list[str]:
    before, after = (model.verdict for model in verdict.evaluation.models)
    grounds, gain = verdict.decision
    measure = f"Disagreement with {verdict.teacher}" if verdict.teacher else "Word errors"
    sentences = _AGREEMENT_SENTENCES if verdict.teacher else _SENTENCES
    return [
        f"{measure} on {before.total.words} held-out words:"
        f" {before.total.rate:.2f}% before, {after.total.rate:.2f}% after.",
        *([_NO_ERROR_RATE] if verdict.teacher else []),
        sentences[grounds].format(p=p_clause(after), gain=gain),
        *([] if verdict.decision.is_kept else [_REJECTED]),
        *([_forgetting_line(verdict.forgetting)] if verdict.forgetting else []),
        *verdict.caveats,
    ]


def verdict_record(verdict: AdaptationVerdict) -> dict[str, Any]:
    original, adapted = map(figures, verdict.evaluation.models)
    if verdict.teacher:
        original, adapted = (
            {"words": model.verdict.total.words, "disagreement": model.verdict.total.rate}
            for model in verdict.evaluation.models
        )
    return {
        "reference": f"labels by {verdict.teacher}" if verdict.teacher else "transcripts",
        "grounds": verdict.decision.grounds.value,
        "objective_gain": verdict.decision.objective_gain,
        "original": original,
        "adapted": adapted,
        "old_speech": _forgetting_record(verdict.forgetting) if verdict.forgetting else None,
    }


def _forgetting_record(forgetting: Forgetting) -> dict[str, Any]:
    after, before = forgetting
    if before is None:
        return {"words": after.total.words, "disagreement": after.total.rate}
    return {
        "words": after.total.words,
        "wer_before": before.total.rate,
        "wer_after": after.total.rate,
    }


def without_paths(verdict: AdaptationVerdict | None) -> AdaptationVerdict | None:
    """The verdict without the teacher's name, which may be a path."""
    if verdict is None or not verdict.teacher:
        return verdict
    return verdict._replace(teacher="the teacher")


def readme_note(verdict: AdaptationVerdict | None, has_piece_graph: bool = False) -> str:
    """The note in an adapted model's README, which is passed on and so quotes no speech."""
    if verdict is None or verdict.teacher:
        return f"{ADAPTED_NOTE}\nIts word error rate: not measured."
    before, after = (model.verdict.total for model in verdict.evaluation.models)
    how = ", with the word pieces that only kaldi-ext uses" if has_piece_graph else ""
    return (
        f"{ADAPTED_NOTE}\nWord error rate on {before.words} held-out words of such speech{how}:"
        f" {after.rate:.2f}%, and {before.rate:.2f}% before."
    )


def adaptation_sections(
    verdict: AdaptationVerdict | None, objectives: Mapping[str, float]
) -> Iterator[str]:
    """The sections of the report's page. The errors shown are those of the model that was kept."""
    if verdict and verdict.teacher:
        yield "<p><b>Below, an error is a word that differs from the teacher's label.</b></p>"
    if verdict:
        yield from evaluation_sections(verdict.evaluation, 1 if verdict.decision.is_kept else 0)
    if objectives:
        rows = [(depth, f"{objective:.4f}") for depth, objective in objectives.items()]
        yield "<h2>Layers</h2><p>The held-out text's log-posterior, for each frame. 0 is best.</p>"
        yield html_table([("layers changed", "objective"), *rows])


def write_figures(
    directory: Path, summary: Sequence[str], record: dict[str, Any], left_out: Sequence[LeftOut]
) -> None:
    """Write the summary as text, and the record as JSON with a count of what was left out."""
    reasons = Counter(item.reason for item in left_out)
    directory.mkdir(exist_ok=True)
    write_lines(directory / "summary.txt", (printable(" ".join(x.splitlines())) for x in summary))
    write_record(directory / "summary.json", record | {"left_out": dict(reasons.most_common())})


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
    oov_words = tally.oov_words()
    page = [
        f"<h1>{escape(title)}</h1>",
        *(f"<p>{escape(line)}</p>" for line in summary),
        *sections,
        *oov_section("Words of the training speech that the model lacks", oov_words),
        *left_out_section(left_out),
    ]
    write_figures(directory, lines, record, left_out)
    write_page(directory / "report.html", title, page)
    write_sheet(directory / "left_out.tsv", left_out)
    counts = oov_words.most_common()
    write_lines(directory / "unknown_words.txt", (f"{word} {count}" for word, count in counts))
