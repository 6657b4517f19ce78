"""Line-based files that people type: maps, symbol tables, phone sets and options."""

import re
import shlex
from collections.abc import Iterable, Iterator

import numpy as np

from kaldi_ext.errors import KaldiExtError, concerning
from kaldi_ext.formats.codec import parse_numbers
from kaldi_ext.formats.streams import Name, open_input, open_output

_SPACE = " \t\v\f"  # as in Kaldi, other Unicode spaces belong to a word
_GAP = re.compile(f"[{_SPACE}]+")
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")


def to_bytes(text: str) -> bytes:
    """The bytes that a word or a key was read from."""
    return text.encode(errors="surrogateescape")


def is_utf8(text: str) -> bool:
    """Whether a word or a key was read from UTF-8, and not from a legacy code page."""
    return not _ESCAPED_BYTE.search(text)


def require_utf8(name: Name) -> None:
    """Fail unless a file is UTF-8, as one must be whose words are shown or matched."""
    for place, line in read_lines(name):
        if not is_utf8(line):
            raise KaldiExtError(f"{place}: not UTF-8; convert the file with iconv")


def read_lines(name: Name) -> Iterator[tuple[str, str]]:
    """Each line that is not blank, trimmed, after its place (`file:line`) for messages.

    To Kaldi, words and keys are bytes. Those that are not UTF-8 are kept as surrogate escapes.
    """
    with open_input(name) as stream:
        data = stream.read()
    for number, raw in enumerate(data.splitlines(), 1):
        place = f"{name}:{number}"
        if b"\0" in raw:
            raise KaldiExtError(f"{place}: binary data, or UTF-16 without a byte-order mark")
        # A mark inside the file comes from joining several files with `cat`.
        line = raw.decode(errors="surrogateescape").lstrip("\ufeff").rstrip("\x1a").strip(_SPACE)
        if line:
            yield place, line


def write_lines(name: Name, lines: Iterable[str]) -> None:
    with open_output(name) as stream:
        stream.writelines(to_bytes(f"{line}\n") for line in lines)


def split_words(text: str) -> list[str]:
    return _GAP.split(text) if text else []


def _keyed_lines(name: Name) -> Iterator[tuple[str, str, str]]:
    seen = set()
    for place, line in read_lines(name):
        key, *rest = _GAP.split(line, maxsplit=1)
        if key in seen:
            raise KaldiExtError(f"{place}: the key {key} appears twice")
        seen.add(key)
        yield place, key, "".join(rest)


def read_script(name: Name) -> dict[str, str]:
    """Read an scp file: each key, and where its object is."""
    script = {}
    for place, key, location in _keyed_lines(name):
        if not location:
            raise KaldiExtError(f"{place}: nothing follows the key {key}")
        script[key] = location
    return script


def read_word_lists(name: Name) -> dict[str, list[str]]:
    """Read the words after each key, from a file like `text` or `spk2utt`."""
    return {key: split_words(rest) for _, key, rest in _keyed_lines(name)}


def _pairs(name: Name) -> Iterator[tuple[str, str, str]]:
    for place, key, rest in _keyed_lines(name):
        if len(split_words(rest)) != 1:
            raise KaldiExtError(f"{place}: expected two fields")
        yield place, key, rest


def read_map(name: Name) -> dict[str, str]:
    """Read the one value of each key, from a file like `utt2spk`."""
    return {key: value for _, key, value in _pairs(name)}


def read_symbols(name: Name) -> dict[int, str]:
    """Read a symbol table like `words.txt`, by id."""
    symbols: dict[int, str] = {}
    for place, symbol, field in _pairs(name):
        if not (field.isascii() and field.isdigit() and len(field) < 11):
            raise KaldiExtError(f"{place}: the id {field!r} is not a whole number")
        if symbols.setdefault(int(field), symbol) != symbol:
            raise KaldiExtError(f"{place}: the id {field} appears twice")
    return symbols


def read_integer_lines(name: Name) -> list[list[int]]:
    """Read the integers of each line, from a file like `sets.int` or `silence.csl`."""
    rows = []
    for place, line in read_lines(name):
        with concerning(place):
            fields = to_bytes(line).replace(b":", b" ").split()
            rows.append(parse_numbers(fields, np.int32).tolist())
    return rows


def read_options(name: Name) -> dict[str, str]:
    """Options as binaries take them (`--a-b=1 --c`) or as scripts do (`a_b=1`), with comments."""
    options = {}
    for place, line in read_lines(name):
        try:
            words = shlex.split(re.sub(r"^\s*#.*|\s#[^'\"]*$|\s#\s.*", "", line))
        except ValueError as error:
            raise KaldiExtError(f"{place}: {str(error).lower()}") from error
        for word in words:
            match = re.fullmatch(r"(--)?([A-Za-z][\w-]*)(=.*)?", word, re.DOTALL)
            if not match or not (match[1] or match[3]):
                raise KaldiExtError(f"{place}: expected --name=value or name=value, found {word!r}")
            options[match[2].replace("_", "-")] = match[3][1:] if match[3] else "true"
    return options


def write_integer_lines(name: Name, rows: Iterable[Iterable[int]]) -> None:
    write_lines(name, (" ".join(map(str, row)) for row in rows))
