"""A `.txt` or `.lab` with the words of a whole recording, or with Audacity's labels."""

from pathlib import Path

from kaldi_ext.corpora.readers import audacity
from kaldi_ext.corpora.readers.form import Annotation, TimedText, TranscriptForm, one_line
from kaldi_ext.corpora.readers.speaker_labels import habitual_names, split_label


def _without_names(lines: list[str]) -> list[str]:
    """Labels go if they are in capitals, or if several take turns. Others may be spoken."""
    names = habitual_names(lines)
    parts = [split_label(line, names) for line in lines]
    labels = [name for name, _ in parts if name]
    is_dialogue = 1 < len(set(labels)) < len(labels)
    if not is_dialogue and any(name != name.upper() for name in labels):
        return lines
    return [words if name else line for line, (name, words) in zip(lines, parts, strict=True)]


def parse(text: str, path: Path) -> TimedText:
    """The lines stay apart, since a speaker's name may begin one."""
    if labels := audacity.parse(text, path):
        return labels
    lines = [one_line(line) for line in text.split("\n") if line.strip()]
    return TimedText([Annotation(0.0, None, "\n".join(_without_names(lines)), verbatim=text)])


FORM = TranscriptForm((".txt", ".lab", ".aud"), parse)
