"""What all HTML reports share: the page, its tables, and word errors in detail."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from pathlib import Path

import numpy as np

from kaldi_ext.arrays import Ints, sum_rows
from kaldi_ext.formats.text import write_lines

Transcripts = Mapping[str, Sequence[str]]
_SHOWN_UTTERANCES = 20
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 70em; margin: 2em auto; padding: 0 1em;
       color: #222; background: #fff }
h2 { margin-top: 2em; border-bottom: 1px solid #ccc }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2em .7em; border-bottom: 1px solid #e4e4e4; text-align: right }
th:first-child, td:first-child, .words td, .words th { text-align: left }
table:not(.words) { white-space: nowrap }
img { max-width: 100% }
summary { cursor: pointer }
"""


def html_table(rows: Iterable[Sequence[object]], kind: str = "") -> str:
    lines = (
        "<tr>" + "".join(f"<{tag}>{escape(str(cell))}</{tag}>" for cell in row) + "</tr>"
        for index, row in enumerate(rows)
        for tag in ["td" if index else "th"]
    )
    return f'<div class="scroll"><table class="{kind}">{"".join(lines)}</table></div>'


def speaker_section(
    references: Transcripts, speaker_of: Mapping[str, str], errors: Ints
) -> Iterator[str]:
    """errors: (systems, utterances), in the order of `references`."""
    names = [speaker_of.get(key, key) for key in references]
    speakers, owner = np.unique(names, return_inverse=True)
    words = np.bincount(owner, [len(reference) for reference in references.values()])
    totals = sum_rows(errors.T.astype(float), owner, len(speakers))
    rates = 100 * totals / np.maximum(words, 1)[:, None]
    body = [
        (speaker, int(count), *(f"{rate:.1f}" for rate in row))
        for speaker, count, row in zip(speakers, words, rates, strict=True)
    ]
    yield "<h2>By speaker</h2><p>WER of each system, numbered as above.</p>"
    yield html_table([("speaker", "words", *range(1, len(errors) + 1)), *body])


def utterance_section(
    references: Transcripts, hypotheses: Sequence[Transcripts], errors: Ints
) -> Iterator[str]:
    """errors: (systems, utterances), in the order of `references`."""
    keys = list(references)
    yield "<h2>Utterances where the systems differ most</h2>"
    for index in np.argsort(-np.ptp(errors, axis=0), kind="stable")[:_SHOWN_UTTERANCES]:
        key = keys[index]
        heard = [
            (system + 1, errors[system, index], " ".join(words[key]))
            for system, words in enumerate(hypotheses)
        ]
        table = html_table([("system", "errors", " ".join(references[key])), *heard], "words")
        yield f"<details><summary>{escape(key)}</summary>{table}</details>"


def write_page(path: Path, title: str, sections: Iterable[str]) -> None:
    head = (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>kaldi-ext: {escape(title)}</title><style>{_STYLE}</style>"
    )
    write_lines(path, [head, *sections, "</html>"])
