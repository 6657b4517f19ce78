"""Audacity's labels: a start, an end and a text on each line. Other tools write them too."""

import re
from pathlib import Path

from kaldi_ext.corpora.readers.form import Annotation, TimedText
from kaldi_ext.corpora.readers.speaker_labels import speaker_names, split_label
from kaldi_ext.corpora.readers.times import parse_cue_time
from kaldi_ext.corpora.tally import LeftOut

_TIME = r'"?(-?\d[\d.,:]*(?:[eE][-+]?\d+)?)"?'
_EXACT_TIME = r'"?(-?\d+[.,]\d{3,})"?'
_WITH_TABS = re.compile(rf"\s*{_TIME} *\t *{_TIME} *(?:\t(.*))?")
# Numbers that other signs separate may be spoken, unless they are as exact as times are.
_WITHOUT_TABS = re.compile(rf"\s*{_EXACT_TIME}[\s,;]+{_EXACT_TIME}(?:[\s,;](.*))?")
_QUOTED = re.compile(r'"((?:[^"]|"")*)"')  # by a spreadsheet
_SPEAKER = re.compile(r"\[\[([^][]+)\]\]")  # as WhisperX writes it


def _label(line: str) -> Annotation | None:
    if not (match := _WITH_TABS.fullmatch(line) or _WITHOUT_TABS.fullmatch(line)):
        return None
    text = (match[3] or "").strip()
    if quoted := _QUOTED.fullmatch(text):
        text = quoted[1].replace('""', '"')
    try:
        return Annotation(parse_cue_time(match[1]), parse_cue_time(match[2]), text)
    except ValueError:
        return None


def _with_speaker(label: Annotation, names: set[str]) -> Annotation:
    if marked := _SPEAKER.match(label.text):
        return label._replace(speaker=marked[1], text=label.text[marked.end() :])
    speaker, words = split_label(label.text, names)
    return label._replace(speaker=speaker, text=words) if speaker else label


def parse(text: str, path: Path) -> TimedText | None:
    """Audacity's labels, or None for other text. A line with a backslash holds frequencies."""
    found = {
        number: _label(line)
        for number, line in enumerate(text.split("\n"), 1)
        if line.strip() and not line.startswith("\\")
    }
    labels = [label for label in found.values() if label]
    if not labels or 2 * len(labels) < len(found):
        return None
    expected = "expected a start, an end and a text, with tabs between"
    faults = [
        LeftOut(f"{path.name}:{number}", "unreadable time", f"{path}:{number}: {expected}")
        for number, label in found.items()
        if label is None
    ]
    names = speaker_names([[label.text] for label in labels if label.text])
    return TimedText([_with_speaker(label, names) for label in labels], faults=faults)
