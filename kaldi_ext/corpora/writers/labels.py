"""A table of a model's labels, which people can correct and give back as speech with text."""

import os
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

from kaldi_ext.corpora.audio.clips import write_wav
from kaldi_ext.corpora.audio.decoding import AudioFile
from kaldi_ext.corpora.audio.stored_names import UNNAMED, name_by_content
from kaldi_ext.corpora.entries import AudioSpan
from kaldi_ext.corpora.loading import Recording
from kaldi_ext.formats.sheets import Cell, write_sheet

LABELS = "labels.tsv"
_HEADER = (
    "path",
    "start",
    "end",
    "speaker",
    "text",
    "confidence",
    "model_labelled_by",
    "model_text",
)
_AUDIO = "labelled_audio"


def _is_plain_file(span: AudioSpan) -> bool:
    """Whether a table's row that names the file gives the same sound."""
    if span.manifest or not os.path.isfile(span.location):
        return False
    return span.channel is None or AudioFile(Path(span.location)).is_mono()


def _place(label: Recording, folder: Path) -> list[Cell]:
    """A path and two times. Audio that is no plain file, as from a pipe, is written beside it."""
    span = label.span
    if span and _is_plain_file(span):
        end = span.start + label.clip.seconds
        return [os.path.abspath(span.location), round(span.start, 3), round(end, 3)]
    place = Path(_AUDIO, UNNAMED)
    write_wav(label.clip, label.clip.rate, folder / place)
    return [name_by_content(folder, place).as_posix(), 0, round(label.clip.seconds, 3)]


def write_labels(folder: Path, labels: Sequence[Recording]) -> None:
    """Write a teacher's labels as a table, the least certain first.

    A row whose text differs from its model_text has been corrected.
    """
    folder.mkdir(exist_ok=True)
    rows: list[Sequence[Cell]] = [_HEADER]
    for label in sorted(labels, key=lambda label: fmean(label.confidences)):
        confidence = round(fmean(label.confidences), 3)
        marks: list[Cell] = [confidence, label.teacher, label.text]
        rows.append([*_place(label, folder), label.speaker, label.text, *marks])
    write_sheet(folder / LABELS, rows)
