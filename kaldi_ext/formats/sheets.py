"""Tables for spreadsheets and scripts, in which users' text stays text."""

import re
from collections.abc import Iterable
from pathlib import Path

from kaldi_ext.formats.streams import open_output, printable

Cell = str | int | float
_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")  # how a cell starts that a spreadsheet would run


def _field(cell: Cell, separator: str) -> str:
    if not isinstance(cell, str):
        return str(cell)
    text = printable(cell)
    if _FORMULA.match(text):
        text = f"'{text}"
    if any(character in text for character in f'{separator}\t\n\r"'):
        return '"' + text.replace('"', '""') + '"'
    return text


def write_sheet(path: Path, rows: Iterable[Iterable[Cell]]) -> None:
    """Write CSV if the name ends in .csv, and otherwise TSV, in UTF-8.

    Both are quoted as RFC 4180 has it. Text that looks like a formula gets an apostrophe in front.
    """
    separator = "," if path.suffix.lower() == ".csv" else "\t"
    with open_output(path) as stream:
        for row in rows:
            line = separator.join(_field(cell, separator) for cell in row)
            stream.write(f"{line}\n".encode())
