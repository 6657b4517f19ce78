"""The pronunciations of a lang directory, for a model whose graph is not read."""

from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.directories.files import read_count
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.text import read_integer_lines, read_symbols, require_utf8
from kaldi_ext.graphs.hcl import LexiconEntry


class LangLexicon(NamedTuple):
    """A lang directory's words and pronunciations, and the silence that may come between words."""

    words: dict[int, str]
    entries: list[LexiconEntry]
    silence: int


@dataclass(frozen=True)
class LangFiles:
    """The files that give a lang directory's pronunciations.

    lexicon: `align_lexicon.int`.  tree: the model's, which turns the phones into pdfs.
    """

    words: Path
    lexicon: Path
    optional_silence: Path | None
    tree: Path

    @classmethod
    def of(cls, lang: Path, tree: Path) -> "LangFiles":
        phones = lang / "phones"
        silence = phones / "optional_silence.int"
        return cls(lang / "words.txt", phones / "align_lexicon.int", silence, tree)

    @property
    def paths(self) -> list[Path]:
        return [*filter(None, (self.words, self.lexicon, self.optional_silence, self.tree))]

    def read(self, phones: Collection[int], silence_phones: Collection[int]) -> LangLexicon:
        """Read the lexicon in the model's phones. The nonterminals of grammars are no words."""
        require_utf8(self.words)
        words = read_symbols(self.words)
        rows = read_integer_lines(self.lexicon)  # a word, the word again, and its phones
        entries = [
            LexiconEntry(row[0], tuple(row[2:]))
            for row in rows
            if row[0] and not words.get(row[0], "").startswith("#nonterm")
        ]
        path = self.optional_silence
        silence = read_count(path) if path else min(silence_phones)
        known = set(phones)
        is_valid = (entry.phones and known.issuperset(entry.phones) for entry in entries)
        if not entries or silence not in known or not all(is_valid):
            raise KaldiExtError(f"{self.lexicon} does not spell its words in the model's phones")
        if missing := {entry.word for entry in entries} - words.keys():
            raise KaldiExtError(f"{self.words} lacks the word {min(missing)} of {self.lexicon}")
        return LangLexicon(words, entries, silence)
