"""A `.txt` or `.lab` with the words of a whole recording, or with Audacity's labels."""

from pathlib import Path

from kaldi_ext.corpora.readers import audacity
from kaldi_ext.corpora.readers.form import Annotation, TimedText, TranscriptForm, one_line
from kaldi_ext.corpora.readers.speaker_labels import dialogue_names, split_label


def parse(text: str, path: Path) -> TimedText:
    """A plain transcript. Its lines stay apart, since a speaker's name may begin one."""
    if labels := audacity.parse(text, path):
        return labels
    lines = [one_line(line) for line in text.split("\n") if line.strip()]
    names = dialogue_names(lines)
    parts = (split_label(line, names) for line in lines)
    spoken = [words if name else line for line, (name, words) in zip(lines, parts, strict=True)]
    whole = Annotation(0.0, None, "\n".join(spoken), verbatim=text)
    return TimedText([whole._replace(label_names=tuple(sorted(names)))])


FORM = TranscriptForm((".txt", ".lab", ".aud"), parse)
