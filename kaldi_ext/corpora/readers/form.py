"""What a reader is given, and what it gives."""

import logging
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.entries import Entry
from kaldi_ext.corpora.tally import LeftOut, Tally
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.options.speech import ReadingOptions

log = logging.getLogger("kaldi_ext")


class UnclearChoice(KaldiExtError):
    """The user has to choose a tier, a transcript or an encoding. It stops a whole folder."""


@dataclass
class ReaderContext:
    """What the user asked for, and the remarks that the readers have for them."""

    options: ReadingOptions = field(default_factory=ReadingOptions)
    reads_text: bool = True
    tally: Tally = field(default_factory=Tally)
    found_tiers: bool = False
    joins_splits: bool = False  # whether train and test may be read as one
    found_transcripts: bool = False

    def warn_of_idle_options(self, source: Path) -> None:
        if self.options.tier and not self.found_tiers:
            log.warning("--tier has no effect on %s: no TextGrid or ELAN file is read", source)
        if self.options.transcripts and not self.found_transcripts:
            log.warning("--transcripts has no effect on %s: no such transcript is read", source)


class FoundCorpus(NamedTuple):
    """A corpus whose form is known.

    form: its name.  files: those that are read.  without_text: the error if it lacks text.
    """

    form: str
    files: list[Path]
    entries: Callable[[ReaderContext], Iterable[Entry | LeftOut]]
    has_text: bool = True
    without_text: str = ""


class ListForm(NamedTuple):
    """A form that lists recordings. `open` gets all the files that make one corpus."""

    claims: Callable[[Path], bool]
    open: Callable[[list[Path]], FoundCorpus]


class Annotation(NamedTuple):
    """A piece of a transcript.

    start, end: in seconds. With no end, it is the text of the whole recording.
    channel: None for all of them, mixed.  shares_cue: other voices speak within these times too.
    verbatim, tier, label_names: as for an `Entry`.
    is_draft: a model wrote the text, and nobody has corrected or accepted it.
    """

    start: float
    end: float | None
    text: str
    speaker: str = ""
    channel: int | None = None
    shares_cue: bool = False
    verbatim: str = ""
    tier: int = 0
    label_names: tuple[str, ...] = ()
    is_draft: bool = False


class AnnotationTier(NamedTuple):
    """A tier. kind, participant, parent: ELAN's linguistic type, speaker, and tier above.

    vocabulary: the name of the controlled vocabulary that its values come from, if any.
    """

    name: str
    annotations: list[Annotation]
    kind: str = ""
    participant: str = ""
    parent: str = ""
    vocabulary: str = ""


class MediaLink(NamedTuple):
    """Where a transcript says that its recording is.

    origin: the time in that recording at which the transcript's times begin.
    """

    place: str
    origin: float = 0.0


class TimedText(NamedTuple):
    """The transcript of one recording, in `annotations` or else in `tiers`.

    media: where the file says that its recording is.  faults: parts that cannot be used.
    """

    annotations: Sequence[Annotation] = ()
    tiers: Sequence[AnnotationTier] = ()
    media: Sequence[MediaLink] = ()
    faults: Sequence[LeftOut] = ()


class TranscriptForm(NamedTuple):
    """A form that holds the text of one recording. `parse` gets the text and the file's name."""

    suffixes: tuple[str, ...]
    parse: Callable[[str, Path], TimedText]
    has_tiers: bool = False
    confirms: Callable[[Path], bool] | None = None  # where the suffix is not enough


def one_line(text: str) -> str:
    """The text with single spaces, and one spelling for each accented letter."""
    return unicodedata.normalize("NFC", " ".join(text.split()))


def distinct_names(entries: Iterable[Entry | LeftOut]) -> list[Entry | LeftOut]:
    """The entries with distinct names: a name that is taken gets a number after it."""
    counts: dict[str, int] = {}
    result = []
    for entry in entries:
        if isinstance(entry, Entry):
            name = entry.name
            while name in counts:
                counts[entry.name] += 1
                name = f"{entry.name}-{counts[entry.name]}"
            counts[name] = 1
            entry = entry._replace(name=name)
        result.append(entry)
    return result
