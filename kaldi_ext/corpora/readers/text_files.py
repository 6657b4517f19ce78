"""The text of a file, in whatever encoding it was saved."""

import codecs
import gzip
import os
import re
import unicodedata
import zlib
from pathlib import Path

from kaldi_ext.corpora.readers.form import ReaderContext, WordTest
from kaldi_ext.errors import KaldiExtError

MAX_TRANSCRIPT_BYTES = 64 << 20
MAX_LIST_BYTES = 512 << 20
MAX_DEPTH = 32  # of JSON and XML
_MAX_ZEROS = 0.05  # the share of a text that may be padding
_HEAD_BYTES = 1 << 16
_WESTERN = "cp1252"
_LEGACY = (
    *(_WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258"),
    *("cp874", "iso8859-2", "iso8859-15", "koi8-u", "mac-roman", "cp850", "cp866"),
    *("gb18030", "cp950", "cp932", "euc-jp", "cp949"),
)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_XML_ENCODING = re.compile(rb"<\?xml[^>]{0,99}encoding=.([\w-]+)")
_USUAL_SIGNS = "\u2018\u2019\u201a“”„«»\u2013—…¿¡\xa0€£°§·•。、「」\uff0c\uff01\uff1f\u060c\u061f"
_WORD = re.compile(r"[\u0e00-\u0eff\u3040-\u9fff]{1,2}|[^\W\d_]+(?:'[^\W\d_]+)*")
_SAMPLE = 300  # tokens that each encoding is tried on
_MIN_KNOWN = 0.3  # the share of them that the right encoding makes words of


def _read_bytes(path: Path, count: int) -> bytes:
    try:
        with open(path, "rb") as stream:
            is_packed = stream.peek(2).startswith(b"\x1f\x8b")
            return (gzip.GzipFile(fileobj=stream) if is_packed else stream).read(count)
    except (OSError, EOFError, zlib.error) as error:
        raise KaldiExtError(f"{path}: {getattr(error, 'strerror', None) or error}") from error


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, by the byte-order mark, or by the zeros in spaces and Latin letters."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:1000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > 4 * min(even, odd) + len(head) // 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except (UnicodeError, LookupError):
        return None


def _known_share(token: str, is_word: WordTest) -> float:
    """How much of it is words of the model, with the signs that usually stand beside words."""
    if not all(
        x.isascii() or unicodedata.category(x)[0] in "LM" or x in _USUAL_SIGNS for x in token
    ):
        return 0.0
    words = _WORD.findall(unicodedata.normalize("NFC", token).replace("\u2019", "'"))
    words = [word for word in words if not word.isascii()] or words
    return sum(map(is_word, words)) / len(words) if words else 1.0


def _looks_western(token: str) -> bool:
    """Other alphabets, and UTF-8, come out as runs of accented letters or as odd signs."""
    is_plain = all(x.isascii() or x.isalpha() or x in _USUAL_SIGNS for x in token)
    return is_plain and not re.search(r"[À-ÿ]{3}|[a-z][À-Þ]|[ÂÃ][^\x00-\x7f]", token)


def _legacy_encoding(data: bytes, is_word: WordTest | None) -> str | None:
    """The one that makes most words of the model. Failing that, Windows-1252 if it looks right."""
    tokens = [token for token in dict.fromkeys(data.split()) if not token.isascii()][:_SAMPLE]
    readings: dict[tuple[str, ...], str] = {}
    for encoding in _LEGACY:
        if _decoded(data, encoding) is not None:
            reading = tuple(token.decode(encoding, "replace") for token in tokens)
            readings.setdefault(reading, encoding)
    best = list(readings)
    if is_word and readings:
        scores = {texts: sum(_known_share(text, is_word) for text in texts) for texts in readings}
        top = max(scores.values())
        if top >= _MIN_KNOWN * len(tokens):
            best = [texts for texts in readings if scores[texts] == top]
            if len(best) == 1:
                return readings[best[0]]
    for texts in best:
        if readings[texts] == _WESTERN and sum(map(_looks_western, texts)) > 0.8 * len(texts):
            return _WESTERN
    return None


def _decode_legacy(data: bytes, path: Path, reading: ReaderContext) -> str:
    declared = _XML_ENCODING.match(data)
    if declared and (text := _decoded(data, declared[1].decode())):
        return text
    lines = data.splitlines(keepends=True)
    foreign = [n for n, line in enumerate(lines) if not line.isascii()]
    broken = [n for n in foreign if _decoded(lines[n], "utf-8") is None]
    # A few such lines were pasted into UTF-8. Among many, others are valid only by chance.
    legacy = set(broken if 2 * len(broken) <= len(foreign) else foreign)
    encoding = _legacy_encoding(b"".join(lines[n] for n in sorted(legacy)), reading.is_word)
    if encoding is None:
        raise KaldiExtError(
            f"{path}:{broken[0] + 1}: not UTF-8, and its encoding is not plain: save it as UTF-8"
        )
    reading.tally.note(f"files are not UTF-8, and were read as {encoding}", path)
    return "".join(
        line.decode(encoding if n in legacy else "utf-8") for n, line in enumerate(lines)
    )


def _tidy(text: str) -> str:
    """A byte-order mark inside comes from joining files, and the last sign from DOS."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").replace("\0", "").rstrip("\x1a")


def read_text(path: Path, reading: ReaderContext, limit: int = MAX_TRANSCRIPT_BYTES) -> str:
    """Its lines end in a line feed alone."""
    is_too_large = os.path.isfile(path) and path.stat().st_size > limit
    data = b"" if is_too_large else _read_bytes(path, limit + 1)
    if is_too_large or len(data) > limit:
        raise KaldiExtError(f"{path} is larger than {limit >> 20} MB: split it")
    if data.startswith((b"{\\rtf", b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise KaldiExtError(f"{path} is an office document: save it as plain text")
    wide = _wide_encoding(data.rstrip(b"\0"))
    data = data.removeprefix(codecs.BOM_UTF8)
    text = _decoded(data, wide or "utf-8")
    if text is None and not wide and b"\0" not in data:
        text = _decode_legacy(data, path, reading)
    if text is None or text.rstrip("\0").count("\0") > _MAX_ZEROS * len(text):
        raise KaldiExtError(f"{path} is not text, or is damaged: save it as UTF-8")
    return _tidy(text)


def read_head(path: Path) -> str:
    """Enough of any file to tell its form. Letters outside ASCII may be wrong."""
    try:
        data = _read_bytes(path, _HEAD_BYTES)
    except KaldiExtError:
        return ""
    return _tidy(data.decode(_wide_encoding(data) or "utf-8", "replace"))
