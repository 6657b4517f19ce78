"""Splitting text into rows and fields, whether or not its writer used quotes.

Python's `csv` is not used. Common Voice and LJSpeech never quote, so it would take a sentence
that opens a quotation for the start of one field, and swallow the rows that follow.
"""

import re
from collections.abc import Iterator

from kaldi_ext.corpora.readers.file_names import AUDIO_SUFFIXES

_QUOTED = re.compile(r' *+"((?:[^"]++|"")*+)" *+')
_AUDIO_NAME = re.compile(rf"\w({'|'.join(map(re.escape, AUDIO_SUFFIXES))})\b", re.IGNORECASE)


def _quoted_field(text: str, start: int, separator: str) -> re.Match[str] | None:
    """A quoted field, if its quotes enclose the whole field, and no other rows."""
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
