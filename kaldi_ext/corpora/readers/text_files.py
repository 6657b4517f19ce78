"""The text of a file, in whatever encoding it was saved."""

import codecs
import gzip
import os
import re
import zlib
from pathlib import Path

from kaldi_ext.corpora.readers.form import ReaderContext, UnclearChoice
from kaldi_ext.corpora.tally import Tally
from kaldi_ext.errors import KaldiExtError

MAX_TRANSCRIPT_BYTES = 64 << 20
MAX_LIST_BYTES = 512 << 20
MAX_DEPTH = 32  # of JSON and XML
_CONTROLS = "\0\1\2\3\4\5\6\x0e"  # padding, or the high bytes of common alphabets in UTF-16
_MAX_CONTROLS = 0.05  # their share of a text
_HEAD_BYTES = 1 << 16
# The encodings that are guessed. Of those that give the same text, messages name the first.
_GUESSED = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258"),
    *("cp874", "iso8859-2", "koi8-r", "koi8-u", "mac-roman", "cp850", "cp866"),
    *("gb18030", "big5hkscs", "cp932", "euc_jis_2004", "cp949", "utf-16-le", "utf-16-be"),
)
# chardet's confidence is low on any short text, so a guess is judged by its lead over the next.
_MIN_LEAD = 1.25
_MIN_LEAD_OF_FEW_LETTERS = 2.0  # Windows-1252, the commonest by far, does not need it
_FEW_LETTERS = 20  # bytes outside ASCII
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_XML_ENCODING = re.compile(rb"<\?xml[^>]{0,99}encoding=.([\w-]+)")


def _read_bytes(path: Path, count: int) -> bytes:
    try:
        with open(path, "rb") as stream:
            is_packed = stream.peek(2).startswith(b"\x1f\x8b")
            return (gzip.GzipFile(fileobj=stream) if is_packed else stream).read(count)
    except (OSError, EOFError, zlib.error) as error:
        raise KaldiExtError(f"{path}: {getattr(error, 'strerror', None) or error}") from error


def _marked_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, if the data begins with its byte-order mark."""
    return next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except (UnicodeError, LookupError):
        return None


def _telling_word(text: str) -> str:
    """The first word that is not ASCII, by which the user can check a guess."""
    word = re.search(r"\w{0,12}[^\0-\x7f]\w{0,12}", text)
    return word[0] if word else text[:12]


def _guess_encoding(data: bytes, place: str, tally: Tally) -> str | None:
    """chardet's guess, with a warning. An unsure guess is an error, and binary data gives None."""
    import chardet

    confidence: dict[str, float] = {}  # of the two likeliest texts, the better first
    guesses = chardet.detect_all(
        data, ignore_threshold=True, include_encodings=[*_GUESSED, "utf-8"]
    )
    for guess in guesses:
        if guess["encoding"] and (text := _decoded(data, guess["encoding"])):
            confidence.setdefault(text, guess["confidence"])
        if len(confidence) == 2:
            break
    texts = list(confidence)
    names = [
        next((name for name in _GUESSED if _decoded(data, name) == text), None) for text in texts
    ]
    if not names or names[0] is None:
        return None
    best, second, *_ = (*confidence.values(), 0.0)
    has_few = names[0] != "cp1252" and sum(byte > 127 for byte in data) < _FEW_LETTERS
    if best <= second * (_MIN_LEAD_OF_FEW_LETTERS if has_few else _MIN_LEAD):
        examples = (f"{name} ({_telling_word(x)!r})" for name, x in zip(names, texts, strict=True))
        raise UnclearChoice(
            f"{place}: not UTF-8, and may be {' or '.join(examples)}:"
            " give --encoding, or save it as UTF-8"
        )
    tally.note(
        f"files are not UTF-8, and were read as {names[0]} by a guess that --encoding overrules",
        f"{place} ({_telling_word(texts[0])!r})",
    )
    return names[0]


def _decode_legacy(data: bytes, path: Path, reading: ReaderContext) -> str | None:
    """The text of a file that is not UTF-8, by its XML declaration, --encoding or a guess."""
    declared = _XML_ENCODING.match(data)
    if declared and (text := _decoded(data, declared[1].decode())):
        return text
    may_be_utf16 = b"\0" in data or _is_binary(data.decode("latin-1"))
    lines = [data] if may_be_utf16 else data.splitlines(keepends=True)
    foreign = [n for n, line in enumerate(lines) if not line.isascii()] or [0]
    broken = [n for n in foreign if _decoded(lines[n], "utf-8") is None] or foreign
    # A few such lines were pasted into UTF-8. Among many, others are valid only by chance.
    legacy = broken if 2 * len(broken) <= len(foreign) else foreign
    encoding = reading.options.encoding or _guess_encoding(
        b"".join(lines[n] for n in legacy), f"{path}:{broken[0] + 1}", reading.tally
    )
    if encoding is None:
        return None
    for n in legacy:
        if (text := _decoded(lines[n], encoding)) is None:
            raise UnclearChoice(f"{path}:{n + 1}: neither UTF-8 nor {encoding}: check --encoding")
        lines[n] = text.encode(errors="replace")
    return b"".join(lines).decode()


def _is_binary(text: str) -> bool:
    return sum(map(text.rstrip("\0").count, _CONTROLS)) > _MAX_CONTROLS * len(text)


def _tidy(text: str) -> str:
    """The text with plain line ends, and without inner byte-order marks or DOS's end mark."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").replace("\0", "").rstrip("\x1a")


def read_text(path: Path, reading: ReaderContext, limit: int = MAX_TRANSCRIPT_BYTES) -> str:
    """The text of a file that a person saved. Its lines end in a line feed alone."""
    is_too_large = os.path.isfile(path) and path.stat().st_size > limit
    data = b"" if is_too_large else _read_bytes(path, limit + 1)
    if is_too_large or len(data) > limit:
        raise KaldiExtError(f"{path} is larger than {limit >> 20} MB: split it")
    if data.startswith((b"{\\rtf", b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise KaldiExtError(f"{path} is an office document: save it as plain text")
    marked = _marked_encoding(data)
    data = data.removeprefix(codecs.BOM_UTF8)
    text = _decoded(data, marked or "utf-8")
    if not marked and (text is None or _is_binary(text)):
        text = _decode_legacy(data, path, reading)
    if text is None or _is_binary(text):
        raise KaldiExtError(f"{path} is not text, or is damaged: save it as UTF-8")
    return _tidy(text)


def exact_text(path: Path, tidied: str) -> tuple[str, str] | None:
    """A file's text with its own line ends and marks, and the encoding that gives its bytes back.

    tidied: what `read_text` gave. Returns None unless the encoding is Unicode's or is declared.
    """
    data = _read_bytes(path, MAX_TRANSCRIPT_BYTES)
    declared = [match[1].decode()] if (match := _XML_ENCODING.match(data)) else []
    for encoding in *declared, "utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be":
        if (text := _decoded(data, encoding)) and _tidy(text) == tidied:
            return text, encoding
    return None


def read_head(path: Path) -> str:
    """The start of any file, enough to tell its form. Letters outside ASCII may be wrong."""
    try:
        data = _read_bytes(path, _HEAD_BYTES)
    except KaldiExtError:
        return ""
    return _tidy(data.decode(_marked_encoding(data) or "utf-8", "replace"))
