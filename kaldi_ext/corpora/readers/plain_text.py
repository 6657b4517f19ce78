"""A `.txt` or `.lab` with the words of a whole recording."""

from pathlib import Path

from kaldi_ext.corpora.readers.form import Annotation, TimedText, TranscriptForm, one_line


def parse(text: str, path: Path) -> TimedText:
    """The lines stay apart, since a speaker's name may begin one."""
    lines = [one_line(line) for line in text.split("\n") if line.strip()]
    return TimedText([Annotation(0.0, None, "\n".join(lines))])


FORM = TranscriptForm((".txt", ".lab"), parse)
