"""SubRip (SRT) and WebVTT. They differ so little that files of one often bear the other's name."""

import html
import re
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from kaldi_ext.corpora.readers.form import Annotation, TimedText, TranscriptForm
from kaldi_ext.corpora.readers.times import parse_seconds
from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.errors import KaldiExtError

_TIMING = re.compile(r"\s*+(-?\d[^\s>]{0,30}?)\s*+(?:--?|[\u2013\u2014])\s?>\s*+(\S*)")
_MEANT_AS_TIMING = re.compile(r"\s*+-?\w++:\w++(?:[:.,\w]*+\s*+\W?-\s?>|:\d++[.,]\d{3}\b)")
_EXPECTED = "expected times such as 00:00:01,000 --> 00:00:02,500"
_NO_CUE = re.compile(r"(WEBVTT|NOTE|STYLE|REGION)(\s|$)")
_VOICE = re.compile(r"<v(?:\.[^\s<>]*+)?\s++([^<>]*+)>", re.IGNORECASE)
_WORD_TIME = re.compile(r"<\d+:[\d:.]+>")
_MARKUP = re.compile(
    r"<rt>[^<]*+|</?(?:[ibuscv]|em|strong|font|span|lang|ruby|rt)(?:[.\s][^<>]*+)?>"
    rf"|{_WORD_TIME.pattern}|\{{\\[^{{}}]*+\}}|\{{/?[ibu]\}}|\{{[yYcC]:[^{{}}]*+\}}",
    re.IGNORECASE,
)
_BREAK = re.compile(r"<br\s*/?>|\\N")
_ENTITY = re.compile(r"&#?\w{1,8};")
_TURN = re.compile(r"(?:>>+|[-\u2010\u2013\u2014](?![\d-]))\s*")
_LABEL = re.compile(
    r"\[?([^\W\d_][\w.'-]{0,24}(?: [\w.'#-]{1,24}){0,2})\]?"
    r"(?: ?\([^()]{0,40}\))?(?::(?:\s+|$)|\uff1a)"
)


def _without_next_identifier(lines: list[str]) -> list[str]:
    """Drop the number or the name that stands right above the next cue's times."""
    is_apart = len(lines) > 1 and not lines[-2].strip()
    is_number = len(lines) > 1 and lines[-1].strip().isdigit()
    return lines[:-1] if is_apart or is_number else lines


def _cue_lines(lines: list[str], is_vtt: bool) -> list[str]:
    """In WebVTT, a comment or a style may follow the cue after an empty line."""
    kept = []
    for number, line in enumerate(lines):
        if is_vtt and number and not lines[number - 1].strip() and _NO_CUE.match(line):
            break
        kept.append(line)
    return [line.strip() for line in _BREAK.sub("\n", "\n".join(kept)).split("\n") if line.strip()]


def _seconds(stamp: str) -> float:
    """Some programs put a colon before the milliseconds, or start a little before zero."""
    seconds = parse_seconds(re.sub(r"^(\d+:\d+:\d+):", r"\1.", stamp.removeprefix("-")))
    return 0.0 if stamp.startswith("-") else seconds


def _times(line: str) -> tuple[float, float]:
    match = _TIMING.match(line)
    if not match:
        raise ValueError(_EXPECTED)
    return _seconds(match[1]), _seconds(match[2])


def _cues(text: str, path: Path) -> Iterator[Annotation | LeftOut]:
    """With their markup."""
    lines = text.split("\n")
    is_vtt = text.lstrip().startswith("WEBVTT") or path.suffix.lower() == ".vtt"
    timings = [number for number, line in enumerate(lines) if _MEANT_AS_TIMING.match(line)]
    if not timings and text.strip() and not text.lstrip().startswith("WEBVTT"):
        raise KaldiExtError(f"{path}:1: {_EXPECTED}")
    for number, last in pairwise([*timings, len(lines)]):
        body = lines[number + 1 : last]
        body = _without_next_identifier(body) if last < len(lines) else body
        place = f"{path}:{number + 1}"
        try:
            start, end = _times(lines[number])
        except ValueError as error:
            yield LeftOut(f"{path.name}:{number + 1}", "unreadable time", f"{place}: {error}")
            continue
        yield Annotation(start, end, "\n".join(_cue_lines(body, is_vtt)))


def _unescaped(text: str) -> str:
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), text)


def _plain_lines(marked: str) -> list[str]:
    lines = [_unescaped(_MARKUP.sub("", line)).strip() for line in marked.split("\n")]
    return [line for line in lines if line]


def _label(line: str) -> re.Match[str] | None:
    turn = _TURN.match(line)
    return _LABEL.match(line, turn.end() if turn else 0)


def _speaker_names(cues: list[list[str]]) -> set[str]:
    """What stands before a colon is a name if it is in capitals, recurs, or is the file's habit.

    "Note:" and "He said:" are spoken.
    """
    labels = [label[1] for lines in cues for line in lines if (label := _label(line))]
    counts = Counter(
        label for label in labels if not any(word[0].islower() for word in label.split())
    )
    is_habit = 2 * counts.total() > len(cues) > 1
    has_lower_case = any(line != line.upper() for lines in cues for line in lines)
    return {
        name
        for name, count in counts.items()
        if is_habit or count > 2 or name[-1].isdigit() or (name.isupper() and has_lower_case)
    }


def _without_repeats(cues: list[list[str]]) -> list[list[str]]:
    """Rolling captions show each line again, above the next."""
    shown = ""
    result = []
    for lines in cues:
        result.append(lines[1:] if lines[:1] == [shown] else lines)
        shown = lines[-1] if lines else shown
    return result


def parse(text: str, path: Path) -> TimedText:
    """A label holds until the next label or change of turn, and a voice tag for its own cue."""
    found = list(_cues(text, path))
    cues = [cue for cue in found if isinstance(cue, Annotation)]
    plain = [_plain_lines(cue.text) for cue in cues]
    if re.search(rf"{_WORD_TIME.pattern}<c>", text):
        plain = _without_repeats(plain)
    names = _speaker_names(plain)
    annotations = []
    speaker = ""
    for cue, lines in zip(cues, plain, strict=True):
        speakers = [_unescaped(name).strip() for name in _VOICE.findall(cue.text)]
        words = []
        for line in lines:
            if (label := _label(line)) and label[1] in names:
                speaker, line = label[1], line[label.end() :]
            elif turn := _TURN.match(line):
                speaker, line = "", line[turn.end() :]
            speakers.append(speaker)
            words.append(line)
        annotations.append(cue._replace(text=" ".join(words), speaker=[*speakers, ""][0]))
    return TimedText(annotations, faults=[cue for cue in found if isinstance(cue, LeftOut)])


FORM = TranscriptForm((".srt", ".vtt", ".webvtt"), parse)
