"""Speech and its text, in any of the forms that `readers` knows."""

import os
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from kaldi_ext.corpora.entries import Entry
from kaldi_ext.corpora.loading import Recording, read_entries
from kaldi_ext.corpora.readers.form import ReaderContext
from kaldi_ext.corpora.readers.forms import find_corpus
from kaldi_ext.corpora.tally import LeftOut, Tally
from kaldi_ext.errors import KaldiExtError, require
from kaldi_ext.options.speech import ReadingOptions

Item = Recording | LeftOut


class SpeechSource:
    """A file or a folder of speech, whose form is known by what it holds.

    options: the user's choice of tiers, transcripts and encoding.
    reads_text: if false, transcripts are ignored, and a folder gives its whole recordings.
    needs_text: if false, a recording without a transcript is not left out.
    remedy: what the command can do for speech that has no text.
    joins_splits: whether train and test may be read as one, since nothing is learnt or scored.
    """

    def __init__(
        self,
        path: Path,
        options: ReadingOptions | None = None,
        *,
        reads_text: bool = True,
        needs_text: bool = True,
        remedy: str = "",
        joins_splits: bool = False,
    ) -> None:
        require(path)
        self.path = path
        self.reads_text = reads_text
        self._needs_text = reads_text and needs_text
        self._reading = ReaderContext(
            options or ReadingOptions(), reads_text, joins_splits=joins_splits
        )
        self._corpus = find_corpus(path, self._reading)
        self.form = self._corpus.form
        self.has_text = self._corpus.has_text  # whether there are transcripts, read or not
        self.without_text = self._corpus.without_text  # what to say if there are none
        if self._needs_text and not self.has_text:
            raise KaldiExtError("; ".join(filter(None, [self.without_text, remedy])))

    @cached_property
    def _entries(self) -> list[Entry | LeftOut]:
        reading = replace(self._reading, tally=Tally())
        entries = list(self._corpus.entries(reading))
        reading.tally.warn(self.path)
        reading.warn_of_idle_options(self.path)
        return entries

    def entries(self) -> list[Entry | LeftOut]:
        """The source's entries, distinctly named. Audio is decoded only to place speakers."""
        return [self._as_wanted(entry) for entry in self._entries]

    def _as_wanted(self, entry: Entry | LeftOut) -> Entry | LeftOut:
        if isinstance(entry, LeftOut):
            return entry
        if self._needs_text and entry.text is None:
            return LeftOut(entry.name, "no transcript")
        return entry if self.reads_text else entry._replace(text=None, teacher="", verbatim="")

    def files(self) -> list[Path]:
        """The files that the speech depends on, as far as can be told without decoding it."""
        locations = [entry.audio.location for entry in self._entries if isinstance(entry, Entry)]
        words = [word for line in dict.fromkeys(locations) for word in (line, *line.split())]
        audio = [Path(word) for word in dict.fromkeys(words) if os.path.isfile(word)]
        return list(dict.fromkeys([*self._corpus.files, *audio]))

    def read(self, scratch: Path) -> Iterator[Item]:
        """The source's recordings, whose audio is decoded into the folder `scratch`."""
        return read_entries(self.entries(), scratch)
