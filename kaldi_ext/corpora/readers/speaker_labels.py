"""Speakers' names before lines of text, as in `ANNA: hello` or `Tom de Witt: hello`."""

import re
from collections import Counter
from collections.abc import Sequence

from kaldi_ext.corpora.transcript import is_channel_speaker

_TURN = re.compile(r"(?:>>+|[-\u2010\u2013\u2014](?![\d-]))\s*")
_COLON = r"(?::(?:\s+|$)|\uff1a)"
_SHORT_LABEL = re.compile(
    rf"\[?([^\W\d_][\w.'-]{{0,24}}(?: [\w.'#-]{{1,24}}){{0,2}})\]?(?: ?\([^()]{{0,40}}\))?{_COLON}"
)
_ANY_LABEL = re.compile(rf"\[?(\S.{{0,200}}?)\]?(?: ?\([^()]{{0,40}}\))?{_COLON}")
_COLON_IN_WORD = re.compile(r"[^\W\dA-Z]:[^\W\dA-Z]")
_LEAST_LENGTH_SHARE = 0.2  # of the lines
_LONGEST_NAME = 10  # words
_LONGEST_ODD_NAME = 3  # one that stands once, and does not look like a name


def without_turn_mark(line: str) -> str:
    """A line without the dash or `>>` which says that the speaker changes."""
    turn = _TURN.match(line)
    return line[turn.end() :] if turn else line


def _label(pattern: re.Pattern[str], line: str) -> str:
    match = pattern.match(without_turn_mark(line))
    return match[1] if match else ""


def _looks_like_name(label: str) -> bool:
    """Whether a label looks like a name, within which words such as `de` may stand."""
    words = label.split()
    return not (words[0][0].islower() or words[-1][0].islower())


def _colons_mark_length(lines: Sequence[str]) -> bool:
    """Whether colons stand within words, and so are spelling at their ends too."""
    count = sum(bool(_COLON_IN_WORD.search(line)) for line in lines)
    return count > max(_LEAST_LENGTH_SHARE * len(lines), 1)


def habitual_names(first_lines: Sequence[str], is_meeting: bool = False) -> set[str]:
    """The names in a file that puts one before most of its cues. They may have any form.

    is_meeting: the file is known to come from a program that does so.
    """
    labels = [_label(_ANY_LABEL, line) for line in first_lines]
    if _colons_mark_length(first_lines) and not all(labels):
        labels = [label if label.isupper() else "" for label in labels]
    counts = Counter(x for x in labels if x and (x.isupper() or len(x.split()) <= _LONGEST_NAME))
    if 2 * counts.total() <= len(labels) or not (len(labels) > 1 or is_meeting):
        return set()
    is_everywhere = counts.total() == len(labels)
    names = {
        label
        for label, count in counts.items()
        if _looks_like_name(label) or (count > 1 and " " not in label)
    }
    recurring = {label for label, count in counts.items() if count > 1}
    take_turns = len(recurring) > 1 and all(map(str.islower, recurring))
    if is_everywhere and (names or is_meeting or take_turns):
        return names | recurring | {x for x in counts if len(x.split()) <= _LONGEST_ODD_NAME}
    return names | recurring if names or is_meeting else set()


def speaker_names(cues: Sequence[Sequence[str]], is_meeting: bool = False) -> set[str]:
    """The speakers' names: labels that are in capitals, recur, or are the file's habit.

    "Note:" and "He said:" are spoken.
    """
    cues = [lines for lines in cues if lines]
    habitual = habitual_names([lines[0] for lines in cues], is_meeting)
    if habitual and all(_label(_ANY_LABEL, lines[0]).isupper() for lines in cues):
        later = {_label(_SHORT_LABEL, line) for lines in cues for line in lines[1:]}
        return habitual | set(filter(str.isupper, later))
    labels = [label for lines in cues for line in lines if (label := _label(_SHORT_LABEL, line))]
    is_spelling = _colons_mark_length([line for lines in cues for line in lines])
    counts = Counter(filter(str.isupper if is_spelling else _looks_like_name, labels))
    is_habit = 2 * counts.total() > len(cues) > 1
    has_lower_case = any(line != line.upper() for lines in cues for line in lines)
    return habitual | {
        name
        for name, count in counts.items()
        if is_habit or count > 2 or name[-1].isdigit() or (name.isupper() and has_lower_case)
    }


def dialogue_names(lines: Sequence[str]) -> set[str]:
    """The speakers of a plain text, whose labels are in capitals or take turns.

    Any other label may be spoken. If few lines have one, it must be in capitals and take turns.
    """
    names = habitual_names(lines)
    labels = [name for line in lines if (name := split_label(line, names)[0])]
    if labels and (_take_turns(labels) or all(name == name.upper() for name in labels)):
        return names
    capitals = [name for line in lines if (name := _label(_SHORT_LABEL, line)).isupper()]
    return set(capitals if _take_turns(capitals) else filter(is_channel_speaker, capitals))


def _take_turns(labels: Sequence[str]) -> bool:
    return 1 < len(set(labels)) < len(labels)


def split_label(line: str, names: set[str]) -> tuple[str, str]:
    """The name that begins a line, or "" if none does, and the words of the line."""
    words = without_turn_mark(line)
    label = _ANY_LABEL.match(words)
    return (label[1], words[label.end() :]) if label and label[1] in names else ("", words)
