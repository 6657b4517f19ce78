"""What the columns of a table mean, and the entries of its rows. CSV and JSON share this."""

import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.entries import AudioSpan, Entry
from kaldi_ext.corpora.readers.file_names import folded
from kaldi_ext.corpora.readers.finding import AudioFinder
from kaldi_ext.corpora.readers.form import ReaderContext, distinct_names, one_line
from kaldi_ext.corpora.readers.splits import refuse_several, split_named
from kaldi_ext.corpora.readers.times import parse_seconds
from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.errors import KaldiExtError

# Without case, spaces or underscores. Of two names for one role, the earlier is taken.
_NAMES = {
    "audio": (
        "audiofilepath wavfilename audiopath audiofilename audiofile wavpath wavfile filepath path"
        " filename file audio wav mp3 recording clip sound soundfile datei dateiname fichier"
        " archivo файл"
    ),
    "text": (
        "normalizedtext normalisedtext textnormalized normalizedtranscription text transcript"
        " transcription sentence transcripts rawtext wrd words utterance phrase prompt caption"
        " reference label txt satz transkript texte texto текст"
    ),
    "speaker": (
        "speaker speakerid speakername clientid spk spkid talker participant reader voice sprecher"
        " locuteur hablante"
    ),
    "start": "start starttime begin begintime offset onset tmin",
    "end": "end endtime stoptime stop tmax",
    "duration": "duration dur",
    "id": "id uttid utteranceid audioid fileid key name",
    "split": "split subset set partition",
    "teacher": "modellabelledby",
    "label": "modeltext",
}
_ROLES = {
    name: (role, rank) for role, names in _NAMES.items() for rank, name in enumerate(names.split())
}
_TIMES = ("start", "end", "duration")
_UNIT = re.compile(r"(.+?)(ms|msec|milliseconds|s|sec|secs|seconds)")


class ListedRow(NamedTuple):
    """A table's row. place: `file:line`.  cells: by role, for the roles that have a column."""

    place: str
    cells: dict[str, str]


class RoleColumn(NamedTuple):
    """The column of a role. unit: what follows each of its values, "ms" or nothing."""

    number: int
    unit: str = ""


@lru_cache(64)
def columns_by_role(names: tuple[str, ...]) -> dict[str, RoleColumn]:
    ranked = []
    for number, name in enumerate(names):
        key = re.sub(r"[\W_]", "", folded(name))
        unit = ""
        timed = _UNIT.fullmatch(key)
        if key not in _ROLES and timed and _ROLES.get(timed[1], ("",))[0] in _TIMES:
            key, unit = timed[1], "ms" if timed[2].startswith("m") else ""
        if key in _ROLES:
            role, rank = _ROLES[key]
            ranked.append((rank, role, RoleColumn(number, unit)))
    return {role: column for _, role, column in sorted(ranked, reverse=True)}


def listed_row(place: str, values: Sequence[str], columns: dict[str, RoleColumn]) -> ListedRow:
    cells = {}
    for role, (number, unit) in columns.items():
        if number < len(values):
            value = values[number].strip()
            cells[role] = value and value + unit
    return ListedRow(place, cells)


def _span(path: Path, cells: dict[str, str]) -> AudioSpan:
    """A row's audio, or ValueError for a bad time. A duration with no start cuts nothing."""
    start = parse_seconds(cells.get("start") or "0")
    end = None
    if cells.get("end") and cells["end"] != "-1":
        end = parse_seconds(cells["end"])
    elif cells.get("start") and cells.get("duration"):
        end = round(start + parse_seconds(cells["duration"]), 6)
    if start >= (math.inf if end is None else end):
        raise ValueError("it does not end after its start")
    return AudioSpan(str(path), None, start, end)


def _teacher(cells: dict[str, str]) -> str:
    """The model that labelled a row, unless a person has corrected the text or cleared its name.

    A row whose text was deleted keeps it, and so is not labelled again.
    """
    words = cells.get("text", "").split()
    is_corrected = "label" in cells and words and words != cells["label"].split()
    return "" if is_corrected else cells.get("teacher", "")


def _entries(
    table: Path, rows: Sequence[ListedRow | LeftOut], top: str, reading: ReaderContext
) -> Iterator[Entry | LeftOut]:
    if not rows:
        raise KaldiExtError(f"{table} has no rows")
    named = {split_named(row.cells.get("split", "")) for row in rows if isinstance(row, ListedRow)}
    refuse_several(table, named - {""}, "put the rows of each into a table of its own", reading)
    spellings: dict[str, str] = {}  # of each speaker, who may be typed with or without capitals
    written = [row.cells.get("audio", "") for row in rows if isinstance(row, ListedRow)]
    found = AudioFinder(table.parent).find_all(written, reading.tally)
    for row in rows:
        if isinstance(row, LeftOut):
            yield row
            continue
        path = found[row.cells.get("audio", "")]
        if isinstance(path, str):
            yield LeftOut(
                row.cells.get("audio") or row.place, "no recording", f"{row.place}: {path}"
            )
            continue
        recording = Path(str(path).removeprefix(top)).as_posix()
        try:
            span = _span(path, row.cells)
        except ValueError as error:
            yield LeftOut(recording, "unreadable time", f"{row.place}: {error}")
            continue
        name = recording if span == span.whole() else f"{recording} at {span.start:.2f} s"
        typed = row.cells.get("speaker", "")
        speaker = spellings.setdefault(folded(typed).rstrip("."), one_line(typed))
        speaker = speaker or os.path.dirname(recording) or "."
        text = row.cells.get("text")
        teacher = _teacher(row.cells)
        entry = Entry(name, speaker, span, text and one_line(text), recording, teacher=teacher)
        yield entry._replace(verbatim=text or "")


def _with_channels(entries: Sequence[Entry | LeftOut]) -> list[Entry | LeftOut]:
    """The entries, with a channel for each speaker of a recording that is a call."""
    timed: dict[str, list[Entry]] = {}
    for entry in entries:
        if isinstance(entry, Entry) and entry.audio.end is not None:
            timed.setdefault(entry.audio.location, []).append(entry)
    placed: dict[str, Entry] = {}
    for own in timed.values():
        if len({entry.speaker for entry in own}) > 1:
            from kaldi_ext.corpora.readers.turns import with_channels  # it needs PyAV

            placed |= {entry.name: entry for entry in with_channels(own)}
    return [placed.get(x.name, x) if isinstance(x, Entry) else x for x in entries]


def table_entries(
    tables: list[Path],
    read_rows: Callable[[Path, ReaderContext], Iterable[ListedRow | LeftOut]],
    reading: ReaderContext,
) -> list[Entry | LeftOut]:
    """The entries of tables.

    A recording is named by its path from the tables' folder, and its own folder is a speaker.
    """
    top = os.path.join(os.path.commonpath([os.path.abspath(table.parent) for table in tables]), "")
    entries = distinct_names(
        entry
        for table in tables
        for entry in _entries(table, list(read_rows(table, reading)), top, reading)
    )
    return _with_channels(entries)
