"""JSON from users' files, with a limit to its depth."""

import json
import re
from typing import Any

from kaldi_ext.corpora.readers.text_files import MAX_DEPTH
from kaldi_ext.errors import KaldiExtError

_STRING_OR_BRACKET = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[][{}]')


def _check_depth(text: str, place: object) -> None:
    if text.count("[") + text.count("{") <= MAX_DEPTH:
        return
    depth = 0
    for match in _STRING_OR_BRACKET.finditer(text):
        if match[0] in "[{":
            depth += 1
        elif match[0] in "]}":
            depth -= 1
        if depth > MAX_DEPTH:
            raise KaldiExtError(f"{place}: JSON is nested more than {MAX_DEPTH} deep")


def parse_json(text: str, file: object, first_line: int = 1) -> Any:
    """A JSON value whose numbers stay as they were written, as strings."""
    _check_depth(text, f"{file}:{first_line}")
    try:
        return json.loads(text, parse_int=str, parse_float=str, parse_constant=str, strict=False)
    except json.JSONDecodeError as error:
        line = first_line + error.lineno - 1
        raise KaldiExtError(f"{file}:{line}: not JSON: {error.msg}") from error


def as_text(value: Any) -> str:
    """A JSON value as text. Half a surrogate pair, which no file can hold, is replaced."""
    return value.encode(errors="replace").decode() if isinstance(value, str) else ""
