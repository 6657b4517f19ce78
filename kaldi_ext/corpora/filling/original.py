"""A linguist's own ELAN file or TextGrid, with the blanks to draft in a copy of it."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

from kaldi_ext.corpora.filling import elan, textgrid
from kaldi_ext.corpora.filling.blanks import LONGEST_INTERVAL, Blank, blanks_of
from kaldi_ext.corpora.readers.drafts import mark_drafts, with_text
from kaldi_ext.corpora.readers.elan import FORM as ELAN_FORM, in_time_of
from kaldi_ext.corpora.readers.form import Annotation, ReaderContext
from kaldi_ext.corpora.readers.pairing import TranscriptFile
from kaldi_ext.corpora.readers.text_files import exact_text, read_text
from kaldi_ext.corpora.readers.tiers import tiers_to_fill
from kaldi_ext.corpora.tally import Tally
from kaldi_ext.errors import KaldiExtError

_COMPLETE = "files have nothing to fill, and are copied as they are"
_UNLABELLED = "empty intervals count as pauses, since another tier labels only the utterances"
_UNTIMED = "empty annotations have no time of their own, and stay empty"
_UNCUT = (
    f"empty intervals last over {LONGEST_INTERVAL:.0f} s, and count as pauses until you cut them"
)


class OriginalFile:
    """An ELAN file or a TextGrid, as it was when it was read.

    tiers: all of them, with their drafts marked.  chosen: the transcript's, by their indices.
    digest: a hash of its text and of that choice.
    """

    def __init__(self, file: TranscriptFile, reading: ReaderContext) -> None:
        self.path = path = file.path
        text = read_text(path, reading)
        self._timed = file.form.parse(text, path)
        exact = exact_text(path, text)
        if not exact:
            reading.tally.note("files have an encoding that their copy replaces by UTF-8", path)
        self._text, self._encoding = exact or (text, "utf-8")
        self._form = elan if file.form is ELAN_FORM else textgrid
        has_pauses = self._form is textgrid
        self.tiers = mark_drafts(self._form.tiers_of(self._text, path))
        self.chosen = tiers_to_fill(self.tiers, path, reading, has_pauses)
        self.digest = hashlib.sha256(ascii((self._text, self.chosen)).encode()).hexdigest()
        self.blanks = [
            blank
            for number in self.chosen
            for blank in blanks_of(self.tiers, number, has_pauses)
            if self._can_draft(blank, reading.tally)
        ]
        if not self.blanks:
            names = ", ".join(repr(self.tiers[number].name) for number in self.chosen)
            if not any(with_text(self.tiers[number]) for number in self.chosen):
                raise KaldiExtError(
                    f"{path} has no timed annotations in {names}:"
                    " cut the recording into utterances first"
                )
            reading.tally.note(_COMPLETE, f"{path}, whose transcript is {names}")

    def utterances(self, number: int) -> list[Annotation]:
        """A tier's annotations that are known to be speech, with text or without."""
        blanks = [x.item for x in self.blanks if x.tier == number and not x.may_be_pause]
        return list(dict.fromkeys([*with_text(self.tiers[number]), *blanks]))

    def place_of(self, blank: Blank) -> str:
        """A blank's place, for a message."""
        time = f" at {blank.item.start:.2f} s" if blank.seconds else ""
        return f"{self.tiers[blank.tier].name!r}{time} in {self.path}"

    def _can_draft(self, blank: Blank, tally: Tally) -> bool:
        if blank.seconds <= 0:
            reason = _UNTIMED
        elif blank.is_unlabelled:
            reason = _UNLABELLED
        elif blank.may_be_pause and blank.seconds > LONGEST_INTERVAL:
            reason = _UNCUT
        else:
            return True
        tally.note(reason, self.place_of(blank))
        return False

    def in_time_of(self, recording: Path, items: list[Annotation]) -> list[Annotation]:
        """The annotations, with their times counted from the start of the recording."""
        timed = self._timed._replace(annotations=items)
        return list(in_time_of(recording, timed, self.path).annotations)

    def filled(self, drafts: Mapping[Blank, str]) -> bytes:
        """The bytes of a copy with these drafts and their record."""
        text = self._text
        for number in self.chosen:
            if own := {x.span: draft for x, draft in drafts.items() if x.tier == number}:
                text = self._form.fill(text, self.path, number, own)
        return text.encode(self._encoding, "xmlcharrefreplace")  # only XML keeps a small encoding
