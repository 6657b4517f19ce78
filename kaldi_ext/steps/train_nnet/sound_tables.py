"""Reading --letters and --lexicon: spellings with their sounds, as typed or as a spreadsheet."""

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from statistics import mean
from typing import NamedTuple

from kaldi_ext.corpora.readers.separated import split_rows
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.lexicon.graphemes import SoundNames
from kaldi_ext.options.speech import ReadingOptions
from kaldi_ext.steps.adapt_lm.typed_files import read_typed_lines

Row = list[str]
_COMMENT = re.compile(r'^\s*("?#|;;;|```|sep=.\s*$).*|\s#\s.*')
_ARROW = r"[-=]{1,2}>|[→⇒⟶↦➔➜]|(?<!\S)[>=:](?!\S)"
_AT_ARROW = re.compile(rf"(?<=\S)\s*(?:{_ARROW})\s*")
_SPELLING_TITLE = re.compile(r"\b(word|letter|graph|spelling|orthog|headword|lexeme|entry)", re.I)
_SOUNDS_TITLE = re.compile(r"\b(sound|phone|ipa|pronunc|transcription)", re.I)
_ENCLOSED = re.compile(r'"([^"]+)"|“(.+)”|<(.+)>|⟨(.+)⟩')
_BRACKETED_SOUNDS = re.compile(r'/([^/]+)/|\[([^]]+)]|"([^"]+)"(?!\S)|“([^”]+)”')
_GLOSS = re.compile(r"""(?<!\S)(['\u2018]\w.*\w['\u2019]|["“]\w.*\w["”]|\(.+\))$""")
_NUMBER = re.compile(r"\d+|[01]?[.,]\d+")
_PROBABILITY = re.compile(r"[01]?\.\d+")  # as in Kaldi's lexiconp.txt
_LONGEST_MEAN_SOUND = 2.5  # letters. The words of a gloss are longer
_MOST_TITLE_ROWS = 5


class SoundEntry(NamedTuple):
    """A row of the table. `place` names its file and line. unread: its other cells."""

    place: str
    spelling: str
    sounds: SoundNames
    unread: Row


def _cells(lines: Sequence[str]) -> dict[int, Row]:
    """The cells of each row by its line number, at the separator that most lines have."""
    separator = max("\t;,", key=lambda x: sum(x in line.strip()[1:] for line in lines))
    rows = split_rows("\n".join(lines), separator)
    return {number: [cell.strip() for cell in cells] for number, cells in rows}


def _header(rows: dict[int, Row]) -> tuple[int, list[int]]:
    """The header's line number, or 0, and its columns of spellings and sounds, if it has cells."""
    for number, cells in list(rows.items())[:_MOST_TITLE_ROWS]:
        titles = cells if len(cells) > 1 else cells[0].split()
        spellings, sounds = (
            [column for column, title in enumerate(titles) if pattern.search(title)]
            for pattern in (_SPELLING_TITLE, _SOUNDS_TITLE)
        )
        if spellings and (others := [column for column in sounds if column != spellings[0]]):
            return number, [spellings[0], others[0]] if len(cells) > 1 else []
    return 0, []


def _with_spelling_apart(row: Row, is_spaced: bool, has_clitics: bool) -> Row:
    """The row with only the spelling in its first cell. is_spaced: a space ends that in any row."""
    first = row[0]
    others = [cell for cell in row[1:] if not re.fullmatch(_ARROW, cell)]
    parts = _AT_ARROW.split(first, maxsplit=1)
    if len(parts) == 1 and (is_spaced or not others):
        signs = "\t,;" if has_clitics else "\t,;="
        parts = re.split(rf"(?<=\S)(?:\s*[{signs}]\s*|\s+)", first, maxsplit=1)
    return [*parts, *others]


def _sounds(cell: str) -> SoundNames:
    """The sounds in a cell, without their brackets, a probability or a gloss."""
    if bracketed := _BRACKETED_SOUNDS.match(cell):
        cell = bracketed[bracketed.lastindex or 0]
    else:
        cell = _GLOSS.sub("", cell)
    names = re.split(r"[\s,;]+", unicodedata.normalize("NFC", cell).strip("/[]"))
    return tuple(name for name in names if name and not _PROBABILITY.fullmatch(name))


def mean_length(sounds: Sequence[SoundNames]) -> float:
    """The mean number of letters in the name of a sound."""
    kinds = ([*map(unicodedata.category, name)] for names in sounds for name in names)
    return mean([sum(kind in ("Ll", "Lu", "Lo") for kind in name) for name in kinds] or [0])


def _sound_columns(rows: Sequence[Row]) -> list[int]:
    """The column of the sounds, or all such columns if each sound has a cell of its own."""
    columns = {
        column: cells
        for column in range(1, max(map(len, rows)))
        if (cells := [row[column] for row in rows if row[column:] and row[column]])
    }
    texts = [x for x, cells in columns.items() if not all(map(_NUMBER.fullmatch, cells))]
    sounds = {column: list(map(_sounds, columns[column])) for column in texts or columns}
    short = [column for column in sounds if mean_length(sounds[column]) <= _LONGEST_MEAN_SOUND]
    spaced = [column for column in short if max(map(len, sounds[column])) > 1]
    return spaced[:1] or short or list(sounds)[:1]


def read_sound_table(
    path: Path, options: ReadingOptions, has_clitics: bool = False
) -> list[SoundEntry]:
    """The entries of a file. has_clitics: an `=` without spaces belongs to the spelling."""
    rows = _cells([_COMMENT.sub("", line) for line in read_typed_lines(path, options)])
    header, named = _header(rows)
    rows = {number: row for number, row in rows.items() if number > header}
    columns = [1]
    if named:
        rows = {n: ["".join(row[x : x + 1]) for x in named] for n, row in rows.items()}
    elif rows:
        while not any(row[0] for row in rows.values()):
            rows = {number: row[1:] for number, row in rows.items()}
        is_spaced = 2 * sum(" " in row[0] for row in rows.values()) > len(rows)
        rows = {n: _with_spelling_apart(row, is_spaced, has_clitics) for n, row in rows.items()}
        columns = _sound_columns(list(rows.values()))

    entries = []
    for number, row in rows.items():
        sounds = tuple(name for x in columns for cell in row[x : x + 1] for name in _sounds(cell))
        if sounds and not row[0]:
            raise KaldiExtError(f"{path}:{number}: these sounds have no spelling before them")
        if enclosed := _ENCLOSED.fullmatch(row[0]):
            row[0] = enclosed[enclosed.lastindex or 0]
        unread = [cell for column, cell in enumerate(row) if column not in (0, *columns)]
        if row[0]:
            entries.append(SoundEntry(f"{path}:{number}", row[0], sounds, unread))
    if not entries:
        raise KaldiExtError(f"{path} has no words")
    return entries
