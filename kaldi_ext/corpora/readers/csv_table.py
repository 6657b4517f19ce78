"""Tables with separators: CSV, TSV, Common Voice, DeepSpeech, LJSpeech and LibriSpeech.

Python's `csv` is not used. Common Voice and LJSpeech never quote, so it would take a sentence
that opens a quotation for the start of one field, and swallow the rows that follow.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.readers.file_names import AUDIO_SUFFIXES, suffix_of
from kaldi_ext.corpora.readers.finding import AudioFinder, AudioMatch
from kaldi_ext.corpora.readers.form import FoundCorpus, ListForm, Reading
from kaldi_ext.corpora.readers.rows import (
    ListedRow,
    RoleColumn,
    columns_by_role,
    listed_row,
    table_entries,
)
from kaldi_ext.corpora.readers.text_files import MAX_LIST_BYTES, read_head, read_text
from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.errors import KaldiExtError

SUFFIXES = (".csv", ".tsv", ".psv", ".tab")
_SEPARATORS = "\t|;, "  # the space only as in Kaldi's `text`: a name, and then the words
_SAMPLE_ROWS = 100
_TITLE_ROWS = 20  # that may stand above the header
_QUOTED = re.compile(r' *+"((?:[^"]++|"")*+)" *+')
_AUDIO_NAME = re.compile(rf"\w({'|'.join(map(re.escape, AUDIO_SUFFIXES))})\b", re.IGNORECASE)


class TableLayout(NamedTuple):
    """header: the names of the columns, if they have any.  first_line: where the rows begin."""

    separator: str
    columns: dict[str, RoleColumn]
    width: int
    header: list[str]
    first_line: int


def _quoted_field(text: str, start: int, separator: str) -> re.Match[str] | None:
    """Quotes count only if they enclose the whole field, and no other rows."""
    match = _QUOTED.match(text, start)
    if not match or text[match.end() : match.end() + 1] not in ("", "\n", separator):
        return None
    later_lines = match[1].partition("\n")[2]
    has_rows = _AUDIO_NAME.search(later_lines) or (separator in "\t|" and separator in later_lines)
    return None if has_rows else match


def _split_line(text: str, start: int, end: int, separator: str) -> tuple[list[str], int]:
    """The fields of the row that begins with this line, and where the row ends."""
    if separator == " ":
        return text[start:end].split(maxsplit=1), end
    if text.find('"', start, end) < 0:
        return text[start:end].split(separator), end
    fields = []
    while start <= end:
        if match := _quoted_field(text, start, separator):
            fields.append(match[1].replace('""', '"'))
            stop = match.end()
            end = end if stop <= end else text.index("\n", stop)
        else:
            stop = text.find(separator, start, end)
            stop = end if stop < 0 else stop
            fields.append(text[start:stop])
        start = stop + 1
    return fields, end


def split_rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """The line number and the fields of each row that is not empty."""
    text += "\n"
    start = 0
    number = 1
    while start < len(text):
        fields, end = _split_line(text, start, text.index("\n", start), separator)
        if any(map(str.strip, fields)):
            yield number, fields
        number += text.count("\n", start, end + 1)
        start = end + 1


def _cells(rows: Sequence[list[str]], number: int) -> list[str]:
    return [row[number].strip() for row in rows if number < len(row) and row[number].strip()]


def _is_audio_name(cell: str) -> bool:
    return suffix_of(cell.strip()) in AUDIO_SUFFIXES


def _audio_column(rows: Sequence[list[str]], width: int) -> int | None:
    counts = [sum(map(_is_audio_name, _cells(rows, number))) for number in range(width)]
    return counts.index(max(counts)) if 2 * max(counts, default=0) >= max(len(rows), 1) else None


def _letters(cells: Sequence[str]) -> int:
    return sum(letter.isalpha() for cell in set(cells) for letter in cell)


def _usual_width(rows: Sequence[list[str]]) -> int:
    """The least that is common, since separators in the text make some rows wider."""
    counts = Counter(len(row) for row in rows if len(row) > 1)
    return min((width for width, n in counts.items() if 4 * n >= counts.total()), default=0)


def _named_layout(rows: list[tuple[int, list[str]]], separator: str) -> TableLayout | None:
    for place, (line, header) in enumerate(rows[:_TITLE_ROWS]):
        if any(map(_is_audio_name, header)):
            break
        columns = dict(columns_by_role(tuple(header)))
        below = [row for _, row in rows[place + 1 :]]
        by_content = _audio_column(below, len(header))
        if by_content is not None and len(header) > 1 and columns:
            if (
                "audio" not in columns
                or _audio_column([row[columns["audio"].number :] for row in below], 1) is None
            ):
                columns["audio"] = RoleColumn(by_content)
        elif "id" in columns and "text" in columns:
            columns.setdefault("audio", columns["id"])
        is_whole = len(header) >= _usual_width(below) or "text" in columns
        if "audio" in columns and is_whole and (len(columns) > 1 or separator != " "):
            width = max(number + 1 for number, name in enumerate(header) if name.strip())
            return TableLayout(separator, columns, width, header[:width], line + 1)
    return None


def _unnamed_layout(rows: list[tuple[int, list[str]]], separator: str) -> TableLayout | None:
    """The audio, and the text last: in LJSpeech that is the normalised one of two."""
    fields = [row for _, row in rows]
    width = _usual_width(fields)
    if 2 * sum(len(row) >= width for row in fields) <= len(fields) or not width:
        return None
    by_content = _audio_column(fields, width)
    audio = by_content or 0
    if by_content is None and any(re.search("[\t|]", row[0]) for row in fields):
        return None
    if separator in ",;" and (by_content is None or audio == 0) and width > 2:
        # Commas in the text make columns too. A column before it has no spaces.
        spaced = [n for n in range(1, width) if any(" " in cell for cell in _cells(fields, n))]
        if spaced and any(len(row) != width for row in fields):
            width = spaced[0] + 1
    others = [number for number in range(width) if number != audio]
    letters = {number: _letters(_cells(fields, number)) for number in others}
    wordy = [number for number in others if 2 * letters[number] >= max(letters.values())]
    spaces = {number: sum(" " in cell for cell in _cells(fields, number)) for number in wordy}
    text = [number for number in wordy if 2 * spaces[number] >= max(spaces.values())][-1]
    columns = {"audio": RoleColumn(audio), "text": RoleColumn(text)}
    for number in others:
        cells = _cells(fields, number)
        is_label = cells and all(re.fullmatch(r"[\w-]+( [\w-]+)?", cell) for cell in cells)
        repeats = len(set(cells)) < len(cells) or number == 1 < text
        if number != text and is_label and repeats and cells != _cells(fields, text):
            columns.setdefault("speaker", RoleColumn(number))
    named = [line for line, row in rows if any(map(_is_audio_name, row))]
    first_line = named[0] if by_content is not None else rows[0][0]
    return TableLayout(separator, columns, width, [], first_line)


def find_layout(head: str) -> TableLayout | None:
    """By the names of the columns if there are any, and otherwise by what is in them."""
    samples = {
        separator: list(islice(split_rows(head, separator), _SAMPLE_ROWS))
        for separator in _SEPARATORS
    }
    named = [layout for mark, rows in samples.items() if (layout := _named_layout(rows, mark))]
    if named:
        return max(named, key=lambda layout: len(layout.columns))
    unnamed = [layout for mark, rows in samples.items() if (layout := _unnamed_layout(rows, mark))]

    def spaces_in_names(layout: TableLayout) -> int:
        names = _cells(
            [row for _, row in samples[layout.separator]], layout.columns["audio"].number
        )
        return sum(" " in name and not _is_audio_name(name) for name in names)

    sound = [
        layout for layout in unnamed if layout.separator in "\t|" or not spaces_in_names(layout)
    ]
    return next(iter(sound), None)


def _read_rows(table: Path, reading: Reading) -> Iterator[ListedRow | LeftOut]:
    text = read_text(table, reading, MAX_LIST_BYTES)
    layout = find_layout(text[: 1 << 16])
    if layout is None:
        raise KaldiExtError(f"{table}:1: expected a table with columns such as path and text")
    separator, columns, width, header, first_line = layout
    is_text_last = "text" in columns and columns["text"].number == width - 1
    for line, fields in split_rows(text, separator):
        is_comment = fields[0].startswith("#") and not any(map(_is_audio_name, fields))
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
    """Without names for its columns, only if one of its first rows names a recording."""
    if suffix_of(path.name.removesuffix(".gz")) not in (*SUFFIXES, ".txt"):
        return False
    head = read_head(path)
    layout = find_layout(head)
    if layout is None or (layout.header and layout.columns["audio"] != layout.columns.get("id")):
        return layout is not None
    rows = [row for _, row in islice(split_rows(head, layout.separator), _TITLE_ROWS)]
    names = _cells(rows, layout.columns["audio"].number)
    if 2 * sum(map(_is_audio_name, names)) > len(names):
        return True
    finder = AudioFinder(path.parent)
    matches = (finder.match(name) for name in names)
    return any(isinstance(m, AudioMatch) and _is_audio_name(m.path.name) for m in matches)


def _open(tables: list[Path]) -> FoundCorpus:
    layout = find_layout(read_head(tables[0]))
    names = ", ".join(layout.header) if layout else ""
    has_text = not layout or "text" in layout.columns
    without_text = f"{tables[0]}: none of its columns ({names}) is known as the text: name it text"
    entries = partial(table_entries, tables, _read_rows)
    return FoundCorpus("a table", tables, entries, has_text, without_text)


FORM = ListForm(_claims, _open)
