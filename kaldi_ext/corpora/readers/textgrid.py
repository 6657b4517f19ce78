"""Praat's TextGrid, long or short. Both are the same numbers and strings; the rest is comment."""

import re
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.entries import MAX_SECONDS
from kaldi_ext.corpora.readers.form import Annotation, AnnotationTier, TimedText, TranscriptForm
from kaldi_ext.corpora.readers.trigraphs import decode_trigraphs
from kaldi_ext.errors import KaldiExtError

_TOKEN = re.compile(
    r'"(?P<string>(?:[^"]++|"")*+)"'
    r"|(?P<number>[-+]?(?:\d++[.,]?\d*+|\.\d++)(?:[eE][-+]?\d++)?)"
    r"|![^\r\n]*+|\[[^][\r\n]*+\]|[A-Za-z]\w*+"
)


class GridTier(NamedTuple):
    """A tier, and the places in the file's text of its whole, its name and its intervals' texts."""

    tier: AnnotationTier
    place: slice
    name_place: slice
    text_places: list[slice]


class Grid(NamedTuple):
    """A TextGrid's tiers, and the place in its text that gives their number."""

    tiers: list[GridTier]
    count_place: slice


class _GridTokens:
    def __init__(self, text: str, path: Path) -> None:
        self._text = text
        self._path = path
        self._matches = (match for match in _TOKEN.finditer(text) if match.lastgroup)
        self._next = next(self._matches, None)
        self.place = slice(0, 0)  # of the last token that was taken

    @property
    def kind(self) -> str | None:
        """The kind of the next token: "string", "number", or None at the end."""
        return self._next.lastgroup if self._next else None

    def error(self, expected: str) -> KaldiExtError:
        line = self._text.count("\n", 0, self._next.start() if self._next else None) + 1
        return KaldiExtError(f"{self._path}:{line}: expected {expected}: save it again from Praat")

    def _take(self, kind: str) -> str:
        match = self._next
        if match is None or match.lastgroup != kind:
            raise self.error(f"a {kind}")
        self._next = next(self._matches, None)
        self.place = slice(*match.span())
        return match[kind]

    def string(self) -> str:
        return decode_trigraphs(self._take("string").replace('""', '"'))

    def number(self) -> float:
        value = float(self._take("number").replace(",", "."))
        if abs(value) >= MAX_SECONDS:
            raise self.error("a smaller number before this")
        return value


def _tier(tokens: _GridTokens) -> GridTier:
    """The next tier. Its count of intervals, often wrong after an edit by hand, is ignored."""
    has_intervals = tokens.string() == "IntervalTier"
    first = tokens.place.start
    name = tokens.string()
    name_place = tokens.place
    for _ in "start", "end", "count":
        tokens.number()
    annotations = []
    text_places = []
    while tokens.kind == "number":
        start = max(tokens.number(), 0.0)
        if has_intervals:
            annotations.append(Annotation(start, tokens.number(), tokens.string()))
            text_places.append(tokens.place)
        else:
            tokens.string()  # a point has no length, and so no speech
    place = slice(first, tokens.place.stop)
    return GridTier(AnnotationTier(name, annotations), place, name_place, text_places)


def read_grid(text: str, path: Path) -> Grid:
    if not re.match(r'[^"]*"ooTextFile[^"]*"[^"]*"TextGrid"', text):
        raise KaldiExtError(f"{path}:1: not a TextGrid: save it from Praat as a text file")
    tokens = _GridTokens(text, path)
    for _ in "file type", "object class":
        tokens.string()
    while tokens.kind == "number":  # its start, its end, and the count of tiers if it has any
        tokens.number()
    count_place = tokens.place
    tiers = []
    while tokens.kind:
        tiers.append(_tier(tokens))
    return Grid(tiers, count_place)


def parse(text: str, path: Path) -> TimedText:
    return TimedText(tiers=[item.tier for item in read_grid(text, path).tiers])


FORM = TranscriptForm((".textgrid",), parse, has_tiers=True)
