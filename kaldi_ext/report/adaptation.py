"""The verdict on an adapted network, in words and as an HTML page."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from html import escape
from pathlib import Path

import numpy as np

from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.formats.text import write_lines
from kaldi_ext.report.page import (
    WER_KEY,
    html_table,
    speaker_section,
    utterance_section,
    write_page,
)
from kaldi_ext.report.table import p_clause
from kaldi_ext.scoring.verdict import Verdict

_SHOWN_WORDS = 200


def verdict_lines(verdict: Sequence[Verdict], caveat: str) -> list[str]:
    before = verdict[0].total
    after = verdict[1].total
    p_value = p_clause(verdict[1])
    if after.errors >= before.errors:
        outcome = "The adapted model is not better, so the original's parameters were kept."
    elif verdict[1].outcome == "better":
        outcome = f"The adapted model is better ({p_value} in the matched-pairs test)."
    else:
        outcome = f"The adapted model is better, but that may be chance ({p_value})."
    figures = (
        f"Word errors on {before.words} held-out words:"
        f" {before.rate:.2f}% before, {after.rate:.2f}% after."
    )
    return [figures, outcome, *([caveat] if caveat else [])]


def _verdict_sections(verdict: Sequence[Verdict], speaker_of: Mapping[str, str]) -> Iterator[str]:
    rows: list[Sequence[object]] = [("model", "WER", "substitutions", "deletions", "insertions")]
    for name, total in ("1. original", verdict[0].total), ("2. adapted", verdict[1].total):
        rate = f"{total.rate:.2f}"
        rows.append((name, rate, total.substitutions, total.deletions, total.insertions))
    yield html_table(rows)
    yield WER_KEY
    cards = [row.scorecard for row in verdict]
    errors = np.array([[count.errors for count in card.errors.values()] for card in cards])
    yield from speaker_section(cards[0].spoken, speaker_of, errors)
    yield from utterance_section(cards[0].spoken, [card.heard for card in cards], errors)


def write_adaptation_report(
    directory: Path,
    title: str,
    summary: Sequence[str],
    verdict: Sequence[Verdict] | None,
    speaker_of: Mapping[str, str],
    objectives: Mapping[str, float],
    left_out: Sequence[LeftOut],
    unknown_words: Counter[str],
) -> None:
    """The page, its summary as text, and full lists of what was left out."""
    sections = [f"<h1>{escape(title)}</h1>", *(f"<p>{escape(line)}</p>" for line in summary)]
    if verdict:
        sections += _verdict_sections(verdict, speaker_of)
    if objectives:
        figures = [(depth, f"{objective:.4f}") for depth, objective in objectives.items()]
        sections += [
            "<h2>Layers</h2><p>The held-out text's log-posterior, for each frame. 0 is best.</p>",
            html_table([("layers changed", "objective"), *figures]),
        ]
    if unknown_words:
        rows = [("word", "count"), *unknown_words.most_common(_SHOWN_WORDS)]
        sections += ["<h2>Words that the model lacks</h2>", html_table(rows, "words")]
    if left_out:
        table = html_table([("recording", "reason", "detail"), *left_out], "words")
        sections += ["<h2>Left out</h2>", table]
    directory.mkdir(exist_ok=True)
    write_page(directory / "report.html", title, sections)
    write_lines(directory / "summary.txt", summary)
    write_lines(directory / "left_out.tsv", ("\t".join(item) for item in left_out))
    counted = unknown_words.most_common()
    write_lines(directory / "unknown_words.txt", (f"{word} {count}" for word, count in counted))
