"""SubRip (SRT) and WebVTT. They differ so little that files of one often bear the other's name."""

import html
import re
from collections.abc import Iterator
from itertools import groupby, pairwise
from pathlib import Path

from kaldi_ext.corpora.readers.form import Annotation, TimedText, TranscriptForm
from kaldi_ext.corpora.readers.rolling import ScreenCue, unroll
from kaldi_ext.corpora.readers.speaker_labels import speaker_names, split_label
from kaldi_ext.corpora.readers.times import parse_cue_time
from kaldi_ext.corpora.readers.zoom import is_zoom_file
from kaldi_ext.corpora.tally import LeftOut, split_left_out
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
_PLAIN_SPACES = re.compile(r"\s+", re.ASCII)
_ENTITY = re.compile(r"&#?\w{1,8};")


def _without_next_identifier(lines: list[str]) -> list[str]:
    """Drop the number or the name that stands right above the next cue's times."""
    is_apart = len(lines) > 1 and not lines[-2].strip()
    is_number = len(lines) > 1 and lines[-1].strip().isdigit()
    return lines[:-1] if is_apart or is_number else lines


def _cue_lines(lines: list[str], is_vtt: bool) -> list[str]:
    """A cue's own lines. In WebVTT, a comment or a style may follow after an empty line."""
    kept = []
    for number, line in enumerate(lines):
        if is_vtt and number and not lines[number - 1].strip() and _NO_CUE.match(line):
            break
        kept.append(line)
    return [line.strip() for line in _BREAK.sub("\n", "\n".join(kept)).split("\n") if line.strip()]


def _seconds(stamp: str) -> float:
    """A time stamp in seconds. It may have a colon before the milliseconds."""
    return parse_cue_time(re.sub(r"^(-?\d+:\d+:\d+):", r"\1.", stamp))


def _times(line: str) -> tuple[float, float]:
    match = _TIMING.match(line)
    if not match:
        raise ValueError(_EXPECTED)
    return _seconds(match[1]), _seconds(match[2])


def _cues(text: str, path: Path) -> Iterator[Annotation | LeftOut]:
    """The cues of a subtitle file, with their markup."""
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


def _screen_lines(marked: str) -> list[str]:
    """A cue's lines without markup. Each begins with any voice, and a line feed."""
    before, *voiced = _VOICE.split(marked)
    lines = []
    for voice, part in zip(["", *voiced[::2]], [before, *voiced[1::2]], strict=True):
        name = " ".join(_unescaped(voice).split())
        bare = (_unescaped(_MARKUP.sub("", line)) for line in part.split("\n"))
        plain = (_PLAIN_SPACES.sub(" ", line).strip() for line in bare)
        lines += [f"{name}\n{line}" for line in plain if line]
    return lines


def parse(text: str, path: Path) -> TimedText:
    """The utterances of SRT or WebVTT.

    A label holds until the next label or change of turn, and a voice tag within its own cue.
    """
    found, faults = split_left_out(_cues(text, path))
    shown = [ScreenCue(cue.start, cue.end or 0.0, _screen_lines(cue.text)) for cue in found]
    cues = unroll(shown, has_word_times=bool(_WORD_TIME.search(text)))
    voiced = [[line.split("\n") for line in cue.lines] for cue in cues]
    unvoiced = [[line for voice, line in lines if not voice] for lines in voiced]
    names = speaker_names(unvoiced, is_zoom_file(path))
    annotations = []
    speaker = label = ""
    for cue, lines in zip(cues, voiced, strict=True):
        spoken = []
        for voice, line in lines:
            name, words = split_label(line, names | {voice})
            if words != line:
                speaker = "" if voice else name
                label = line.removesuffix(words) if name else ""
            if words:
                spoken.append((voice or speaker, label, words, words if name else line))
                label = ""
        turns = []
        for who, turn in groupby(spoken, key=lambda line: line[0]):
            _, labels, said, typed = zip(*turn, strict=True)
            annotation = Annotation(cue.start, cue.end, " ".join(said), who)
            verbatim = " ".join(typed)
            if labels[0]:
                annotation = annotation._replace(label_names=(who,))
                verbatim = f"{labels[0].rstrip()} {verbatim}"
            turns.append(annotation._replace(verbatim=verbatim))
        annotations += [turn._replace(shares_cue=len(turns) > 1) for turn in turns]
    return TimedText(annotations, faults=faults)


FORM = TranscriptForm((".srt", ".vtt", ".webvtt"), parse)
