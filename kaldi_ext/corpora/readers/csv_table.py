"""Tables with separators: CSV, TSV, Common Voice, DeepSpeech, LJSpeech and LibriSpeech."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.readers.file_names import AUDIO_SUFFIXES, suffix_of
from kaldi_ext.corpora.readers.finding import AudioFinder, AudioMatch
from kaldi_ext.corpora.readers.form import FoundCorpus, ListForm, ReaderContext
from kaldi_ext.corpora.readers.rows import (
    ListedRow,
    RoleColumn,
    columns_by_role,
    listed_row,
    table_entries,
)
from kaldi_ext.corpora.readers.separated import split_rows
from kaldi_ext.corpora.readers.text_files import MAX_LIST_BYTES, read_head, read_text
from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.errors import KaldiExtError

SUFFIXES = (".csv", ".tsv", ".psv", ".tab")
_SEPARATORS = "\t|;, "  # the space only as in Kaldi's `text`: a name, and then the words
_SAMPLE_ROWS = 100
_TITLE_ROWS = 20  # that may stand above the header
_MAX_COLUMNS = 100  # that are searched for the audio
CellTest = Callable[[str], bool]
NumberedRows = list[tuple[int, list[str]]]


class TableLayout(NamedTuple):
    """How a table is laid out.

    header: the names of the columns, if they have any.  first_line: where the rows begin.
    """

    separator: str
    columns: dict[str, RoleColumn]
    width: int
    header: list[str]
    first_line: int


def _cells(rows: Sequence[list[str]], number: int) -> list[str]:
    return [row[number].strip() for row in rows if number < len(row) and row[number].strip()]


def _is_audio_name(cell: str) -> bool:
    return suffix_of(cell.strip()) in AUDIO_SUFFIXES


def _letters(cells: Sequence[str]) -> int:
    return sum(letter.isalpha() for cell in set(cells) for letter in cell)


def _usual_width(rows: Sequence[list[str]]) -> int:
    """The smallest common number of cells. Separators in the text make some rows wider."""
    counts = Counter(len(row) for row in rows if len(row) > 1)
    return min((width for width, n in counts.items() if 4 * n >= counts.total()), default=0)


def _audio_columns(rows: Sequence[list[str]], width: int, names_audio: CellTest) -> list[int]:
    """The columns whose first cells mostly name audio, that with most such names first."""
    counts = {}
    for number in range(min(width, _MAX_COLUMNS)):
        cells = _cells(rows[:_TITLE_ROWS], number)
        names = list(filter(names_audio, cells))
        if names and 2 * len(names) >= len(cells):
            counts[number] = len(set(names))
    return sorted(counts, key=lambda number: -counts[number])


def _named_layout(rows: NumberedRows, separator: str) -> TableLayout | None:
    for place, (line, header) in enumerate(rows[:_TITLE_ROWS]):
        if any(map(_is_audio_name, header)):
            break
        columns = dict(columns_by_role(tuple(header)))
        if not columns:
            continue
        below = [row for _, row in rows[place + 1 :]]
        by_content = _audio_columns(below, len(header), _is_audio_name)
        if by_content and ("audio" not in columns or columns["audio"].number not in by_content):
            columns["audio"] = RoleColumn(by_content[0])
        elif "id" in columns and "text" in columns:
            columns.setdefault("audio", columns["id"])
        is_whole = len(header) >= _usual_width(below) or "text" in columns
        if "audio" in columns and is_whole and (len(columns) > 1 or separator != " "):
            width = max(number + 1 for number, name in enumerate(header) if name.strip())
            return TableLayout(separator, columns, width, header[:width], line + 1)
    return None


def _text_column(rows: Sequence[list[str]], numbers: list[int]) -> int:
    """The column with most words. Of two alike it is the later, LJSpeech's normalised one."""
    spaces = {number: sum(" " in cell for cell in _cells(rows, number)) for number in numbers}
    wordy = [number for number in numbers if 2 * spaces[number] >= max(spaces.values())]
    letters = {number: _letters(_cells(rows, number)) for number in wordy}
    return [number for number in wordy if letters[number] >= 0.75 * max(letters.values())][-1]


def _unnamed_layout(
    rows: NumberedRows, separator: str, names_audio: CellTest
) -> TableLayout | None:
    width = _usual_width([row for _, row in rows])
    full = [row for _, row in rows if len(row) >= width]
    if 2 * len(full) <= len(rows) or not (found := _audio_columns(full, width, names_audio)):
        return None
    audio = found[0]
    if separator in ",;" and any(len(row) != width for row in full):
        # The text was not quoted, so its commas make columns too. It is the first with spaces.
        later = range(audio + 1, width)
        width = next((n + 1 for n in later if any(" " in cell for cell in _cells(full, n))), width)
    others = [number for number in range(width) if number != audio]
    text = _text_column(full, others)
    columns = {"audio": RoleColumn(audio), "text": RoleColumn(text)}
    for number in others:
        cells = _cells(full, number)
        is_label = cells and all(re.fullmatch(r"[^\s,?!]+( [^\s,?!]+)?", cell) for cell in cells)
        repeats = len(set(cells)) < len(cells) or number == 1 < text
        if number != text and is_label and repeats and cells != _cells(full, text):
            columns.setdefault("speaker", RoleColumn(number))
    # Above the first row may stand a title, or names of columns that mean nothing to us.
    has_suffixes = any(map(_is_audio_name, _cells(full, audio)))
    lines = [
        line
        for line, row in rows
        if len(row) >= width and all(row[:2]) and (not has_suffixes or _is_audio_name(row[audio]))
    ]
    return TableLayout(separator, columns, width, [], min(lines, default=1))


def _find_layout(head: str, folder: Path) -> TableLayout | None:
    """A table's layout, by the names of its columns, or else by what is in them."""
    samples = {mark: list(islice(split_rows(head, mark), _SAMPLE_ROWS)) for mark in _SEPARATORS}
    named = [layout for mark, rows in samples.items() if (layout := _named_layout(rows, mark))]
    if named:
        return max(named, key=lambda layout: len(layout.columns))
    finder = AudioFinder(folder)

    def is_found(cell: str) -> bool:
        match = finder.match(cell)
        return isinstance(match, AudioMatch) and _is_audio_name(match.path.name)

    for names_audio in _is_audio_name, is_found:
        for mark, rows in samples.items():
            if layout := _unnamed_layout(rows, mark, names_audio):
                return layout
    return None


def _read_rows(table: Path, reading: ReaderContext) -> Iterator[ListedRow | LeftOut]:
    text = read_text(table, reading, MAX_LIST_BYTES)
    layout = _find_layout(text[: 1 << 16], table.parent)
    if layout is None:
        raise KaldiExtError(
            f"{table}:1: no column names a recording in or near its folder. Put the audio there,"
            " or name the columns path and text"
        )
    separator, columns, width, header, first_line = layout
    is_text_last = "text" in columns and columns["text"].number == width - 1
    for line, fields in split_rows(text, separator):
        is_comment = fields[0].startswith(("#", "```")) and not any(map(_is_audio_name, fields))
        if line < first_line or is_comment or fields[:width] == header:
            continue
        while len(fields) > width and not fields[-1].strip():
            fields.pop()
        if len(fields) > width and not is_text_last:
            remedy = f"{len(fields)} fields, not {width}: put quotes around text with {separator!r}"
            yield LeftOut(f"{table.name}:{line}", "unreadable row", remedy)
            continue
        fields[width - 1 :] = [separator.join(fields[width - 1 :])] if fields[width - 1 :] else []
        yield listed_row(f"{table}:{line}", fields, columns)


def _claims(path: Path) -> bool:
    if suffix_of(path.name.removesuffix(".gz")) not in (*SUFFIXES, ".txt"):
        return False
    return _find_layout(read_head(path), path.parent) is not None


def _open(tables: list[Path]) -> FoundCorpus:
    layout = _find_layout(read_head(tables[0]), tables[0].parent)
    names = ", ".join(layout.header) if layout else ""
    has_text = not layout or "text" in layout.columns
    without_text = f"{tables[0]}: none of its columns ({names}) is known as the text: name it text"
    entries = partial(table_entries, tables, _read_rows)
    return FoundCorpus("a table", tables, entries, has_text, without_text)


FORM = ListForm(_claims, _open)
