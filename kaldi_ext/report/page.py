"""What all HTML reports share: the page and its tables."""

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from kaldi_ext.formats.streams import printable
from kaldi_ext.formats.text import write_lines

_MOST_ROWS = 200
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


class Markup(str):
    """A cell that is HTML already."""


def html_table(rows: Iterable[Sequence[object]], kind: str = "") -> str:
    """A table whose first row is the header. `kind` is its CSS class."""
    lines = []
    for index, row in enumerate(rows):
        tag = "td" if index else "th"
        cells = (cell if isinstance(cell, Markup) else escape(str(cell)) for cell in row)
        lines.append("<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in cells) + "</tr>")
    return f'<div class="scroll"><table class="{kind}">{"".join(lines)}</table></div>'


def long_table(header: Sequence[object], rows: Sequence[Sequence[object]], kind: str = "") -> str:
    """A table of the first rows, with the number of the rest."""
    rest = len(rows) - _MOST_ROWS
    note = f"<p>And {rest} more.</p>" if rest > 0 else ""
    return html_table([header, *rows[:_MOST_ROWS]], kind) + note


def write_page(path: Path, title: str, sections: Iterable[str]) -> None:
    head = (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>kaldi-ext: {escape(title)}</title><style>{_STYLE}</style>"
    )
    write_lines(path, map(printable, [head, *sections, "</html>"]))
