"""What all HTML reports share: the page, its tables, and word errors in detail."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from html import escape
from pathlib import Path

import numpy as np

from kaldi_ext.arrays import Ints, sum_rows
from kaldi_ext.formats.streams import printable
from kaldi_ext.formats.text import write_lines
from kaldi_ext.scoring.readings import GAP, word_pairs
from kaldi_ext.scoring.verdict import Transcripts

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
.words td, .words th { vertical-align: top }
mark { background: #fdd; color: #900 }
del { color: #777 }
h3 { margin: 1.4em 0 .3em; font-size: 1em }
small { color: #666; font-weight: normal }
audio { height: 2.2em; vertical-align: middle }
.heard th { font-weight: normal }
.heard :is(td, th):first-child { width: 7em; color: #666; white-space: nowrap }
"""


WER_KEY = (
    "<p>WER is the word error rate in percent: wrong, missing and extra words, as a share of"
    " the words spoken. p is how often chance alone would give so large a difference."
    " Under 0.05 counts as significant.</p>"
)
MARKS_KEY = (
    "<p>A <mark>marked</mark> word is wrong or extra. A <del>struck</del> one was missed.</p>"
)


class Markup(str):
    """A cell that is HTML already."""


def html_table(rows: Iterable[Sequence[object]], kind: str = "") -> str:
    """The first row is the header."""
    lines = []
    for index, row in enumerate(rows):
        tag = "td" if index else "th"
        cells = (cell if isinstance(cell, Markup) else escape(str(cell)) for cell in row)
        lines.append("<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in cells) + "</tr>")
    return f'<div class="scroll"><table class="{kind}">{"".join(lines)}</table></div>'


def marked_errors(reference: Sequence[str], hypothesis: Sequence[str]) -> Markup:
    """The hypothesis, with wrong and extra words marked, and missing ones struck out."""
    words = []
    for spoken, heard in word_pairs(reference, hypothesis):
        if heard == spoken:
            words.append(escape(heard))
        elif heard == GAP:
            words.append(f"<del>{escape(spoken)}</del>")
        else:
            words.append(f"<mark>{escape(heard)}</mark>")
    return Markup(" ".join(words))


def speaker_section(
    references: Transcripts, speaker_of: Mapping[str, str], errors: Ints
) -> Iterator[str]:
    """errors: (systems, utterances), in the order of `references`."""
    names = [speaker_of.get(key, key) for key in references]
    speakers, owner = np.unique(names, return_inverse=True)
    if len(speakers) == 1:
        return  # the table would repeat the totals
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
    yield MARKS_KEY
    shown = np.argsort(-np.ptp(errors, axis=0), kind="stable")[:_SHOWN_UTTERANCES]
    for index in shown:
        key = keys[index]
        spoken = ("spoken", "", " ".join(references[key]))
        heard = [
            (system + 1, errors[system, index], marked_errors(references[key], words[key]))
            for system, words in enumerate(hypotheses)
        ]
        table = html_table([("system", "errors", "words"), spoken, *heard], "words")
        opening = "<details open>" if index == shown[0] else "<details>"
        yield f"{opening}<summary>{escape(key)}</summary>{table}</details>"


def write_page(path: Path, title: str, sections: Iterable[str]) -> None:
    head = (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>kaldi-ext: {escape(title)}</title><style>{_STYLE}</style>"
    )
    write_lines(path, map(printable, [head, *sections, "</html>"]))
