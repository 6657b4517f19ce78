"""The list of the formats that are written."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.transcript import TimedTranscript
from kaldi_ext.corpora.writers import ctm, elan, json_transcript, plain_text, srt, textgrid, webvtt
from kaldi_ext.formats.streams import printable


class OutputForm(NamedTuple):
    """A format of transcripts. `compose` gets the transcript and the folder of its file."""

    suffix: str
    compose: Callable[[TimedTranscript, Path], str]

    def contents(self, transcript: TimedTranscript, folder: Path) -> bytes:
        """The bytes of a transcript's file: UTF-8, with the same line ends on every system."""
        return printable(self.compose(transcript, folder)).encode()


OUTPUT_FORMS = {
    "txt": OutputForm(".txt", plain_text.compose),
    "json": OutputForm(".json", json_transcript.compose),
    "ctm": OutputForm(".ctm", ctm.compose),
    "srt": OutputForm(".srt", srt.compose),
    "vtt": OutputForm(".vtt", webvtt.compose),
    "eaf": OutputForm(".eaf", elan.compose),
    "textgrid": OutputForm(".TextGrid", textgrid.compose),
}
