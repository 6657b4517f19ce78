"""Lists of words and running text, as people type them."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.readers import elan, textgrid
from kaldi_ext.corpora.readers.form import ReaderContext, one_line
from kaldi_ext.corpora.readers.pairing import as_transcript
from kaldi_ext.corpora.readers.text_files import MAX_LIST_BYTES, read_text
from kaldi_ext.corpora.readers.tiers import transcript_of
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.options.speech import ReadingOptions
from kaldi_ext.text.letters import bare, plain
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.text.orthography import Orthography, plain_spelling

_COMMENT = re.compile(r"(^|\s)#(\s.*|$)")
_BULLET = re.compile(r"^([-*•]|\d+[.)])\s+")
_SEPARATOR = re.compile(r"[,;]\s|\t|[,;](?=\D)|[\uff0c\u3001]")
_WORD_AND_COUNT = re.compile(r"\S+\s+\d+\s*")
_SENTENCE_END = re.compile(r"[.!?…][\"')\]\u2019”»]*\s+|[。\uff01\uff1f।]")
_SHORT_FORM = re.compile(r"(?<![\w&])([A-Z]|[DMJS]r|Mrs?|Ms|St|Prof|No|vs|\w\.\w)$")


class ListedName(NamedTuple):
    """A word or a name, and the words that it sounds like, if any are given."""

    typed: str
    sounds_like: str = ""


def read_typed_lines(path: Path, options: ReadingOptions) -> list[str]:
    """The lines of a file that must have some words. In tiers, they are the transcript's."""
    reading = ReaderContext(options)
    text = read_text(path, reading, MAX_LIST_BYTES)
    if file := as_transcript(path, [elan.FORM, textgrid.FORM]):
        annotations = transcript_of(file.form.parse(text, path).tiers, path, reading)
        text = "\n".join(one_line(item.text) for item in annotations)
    reading.tally.warn(path)
    if not any(map(str.isalnum, text)):
        raise KaldiExtError(f"{path} has no words")
    return text.split("\n")


def _without_counts(lines: list[str]) -> list[str]:
    """A table of words and their counts, such as `unknown_words.txt`, is a list of those words."""
    rows = [line for line in lines if line.strip()]
    is_table = all(map(_WORD_AND_COUNT.fullmatch, rows))
    if is_table and ("\t" in rows[0] or (len(rows) > 1 and not any(row.istitle() for row in rows))):
        return ["".join(line.split()[:1]) for line in lines]
    return lines


def read_word_list(
    path: Path, options: ReadingOptions, orthography: Orthography | None = None
) -> list[ListedName]:
    """Read a list of names, on lines of their own or between commas. `# ` begins a comment.

    Where = is spelling, it gives a sound-alike only with spaces around it.
    """
    equals = " = " if orthography and "=" in orthography.inner else "="
    as_plain = plain_spelling if orthography else plain
    names = []
    for number, line in enumerate(_without_counts(read_typed_lines(path, options)), 1):
        line = _BULLET.sub("", _COMMENT.sub("", as_plain(line)).strip())
        typed, has_sound_alike, others = line.partition(equals)
        if not has_sound_alike:
            names += [
                ListedName(name.strip()) for name in _SEPARATOR.split(line) if bare(name).strip()
            ]
            continue
        sound_alikes = [other.strip() for other in _SEPARATOR.split(others) if bare(other).strip()]
        if not bare(typed).strip() or not sound_alikes or equals in others:
            raise KaldiExtError(
                f"{path}:{number}: expected a word, =, and words that sound like it,"
                " as in: nginx = engine x"
            )
        names += [ListedName(typed.strip(), other) for other in sound_alikes]
    if not names:
        raise KaldiExtError(f"{path} has no words")
    return list(dict.fromkeys(names))


def _split_paragraph(line: str, letters: str) -> Iterator[str]:
    """The sentences of a line. None ends at a mark that is among the `letters`."""
    first = 0
    for end in _SENTENCE_END.finditer(line):
        if end[0][0] in letters:
            continue
        goes_on = line[end.end() : end.end() + 1].islower()
        before = line[max(first, end.start() - 5) : end.start()]
        if not (end[0][0] == "." and (goes_on or _SHORT_FORM.search(before))):
            yield line[first : end.end()]
            first = end.end()
    yield line[first:]


def sentences_of(lines: Iterable[str], normaliser: Normaliser) -> Iterator[list[str]]:
    """The words of each sentence. A line may be a paragraph."""
    letters = normaliser.orthography.final if normaliser.orthography else ""
    pieces = (piece for line in lines for piece in _split_paragraph(line, letters))
    return filter(None, map(normaliser.words, pieces))
