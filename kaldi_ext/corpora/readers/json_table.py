"""A JSON object for each utterance, in lines or in one list: NeMo, and Hugging Face's folders."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from kaldi_ext.corpora.readers.file_names import suffix_of
from kaldi_ext.corpora.readers.form import FoundCorpus, ListForm, ReaderContext
from kaldi_ext.corpora.readers.json_values import as_text, parse_json
from kaldi_ext.corpora.readers.rows import ListedRow, columns_by_role, listed_row, table_entries
from kaldi_ext.corpora.readers.text_files import MAX_LIST_BYTES, read_head, read_text
from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.errors import KaldiExtError

_SUFFIXES = (".json", ".jsonl", ".ndjson", ".manifest")
_KEY = re.compile(r'"([^"\\\n]{1,40})"\s*:')
_LHOTSE = re.compile(r'"(sources|supervisions|tracks)"\s*:\s*\[')


def _row(record: Any, place: str) -> ListedRow | LeftOut:
    if not isinstance(record, dict):
        return LeftOut(place, "unreadable row", "it is no JSON object")
    given = {key: value for key, value in record.items() if value is not None}
    # Hugging Face's audio is an object with a path.
    values = [value.get("path") if isinstance(value, dict) else value for value in given.values()]
    return listed_row(place, [as_text(value) for value in values], columns_by_role(tuple(given)))


def _read_rows(table: Path, reading: ReaderContext) -> Iterator[ListedRow | LeftOut]:
    text = read_text(table, reading, MAX_LIST_BYTES)
    if re.match(r"\s*(\[|\{\s*\n)", text):
        value = parse_json(text, table)
        lists = [value] if isinstance(value, list) else value.values()
        records = next((items for items in lists if isinstance(items, list)), [value])
        for number, record in enumerate(records, 1):
            yield _row(record, f"{table}, item {number}")
        return
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() and not line.startswith(("#", "//", "```")):
            try:
                yield _row(parse_json(line.rstrip(", \t"), table, number), f"{table}:{number}")
            except KaldiExtError as error:
                yield LeftOut(f"{table.name}:{number}", "unreadable row", str(error))


def _roles(path: Path) -> set[str]:
    head = read_head(path)
    return set() if _LHOTSE.search(head) else set(columns_by_role(tuple(_KEY.findall(head))))


def _claims(path: Path) -> bool:
    if suffix_of(path.name.removesuffix(".gz")) not in _SUFFIXES:
        return False
    # A supervision of lhotse's may have a path among its custom fields.
    return "audio" in _roles(path) and not re.match(r'\W*id"[^\n]*"recording_id"', read_head(path))


def _open(tables: list[Path]) -> FoundCorpus:
    without_text = f'{tables[0]}: none of its keys is known as the text: name it "text"'
    entries = partial(table_entries, tables, _read_rows)
    return FoundCorpus("JSON lines", tables, entries, "text" in _roles(tables[0]), without_text)


FORM = ListForm(_claims, _open)
