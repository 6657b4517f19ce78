"""Breaking timed words into cues: utterances to correct and train on, or subtitles to read."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from kaldi_ext.corpora.transcript import TimedTranscript, TimedWord, Turn
from kaldi_ext.formats.streams import printable

_PAUSE_SECONDS = 0.5  # that end an utterance
_MAX_UTTERANCE_SECONDS = 15.0
_SHORTEST_WORD_SECONDS = 0.001
# What speaks for a break after a word, on the scale of the seconds of a pause there.
_SENTENCE_END = re.compile(r"[.!?\u2026\u3002\uff01\uff1f\u061f\u0964]['\"\u2019\u201d\u00bb)]*$")
_CLAUSE_END = re.compile(r"[,;:\u2013\u2014\u3001\uff0c\u060c]['\"\u2019\u201d\u00bb)]*$")
_SENTENCE_BONUS = 0.6
_CLAUSE_BONUS = 0.3
_OFF_CENTRE_PENALTY = 0.5  # at either end of the words
_NO_TEXT = re.compile("[\0-\x1f\x7f-\x9f\ufffe\uffff]")  # XML forbids most of these
_BREAKING_SPACE = re.compile(r" *[\t-\r\x1c-\x1f\x85\u2028\u2029]\s*")
_ENDS_LABEL = re.compile(r":(?!\S)|\uff1a|[][()]")  # or is taken for a remark on the speaker


class Cue(NamedTuple):
    """Words that are shown together. It spans them, and each lasts and follows the last.

    label: the typed label of its turn, if it begins that turn.  phones: all of that turn's.
    """

    start: float
    end: float
    speaker: str
    words: list[TimedWord]
    text: str
    channel: int | None = None
    label: str = ""
    phones: Sequence[TimedWord] = ()


def one_line(text: str) -> str:
    """The text with single spaces, and no control characters."""
    return _NO_TEXT.sub("\ufffd", " ".join(printable(text).split()))


def _with_typed_space(word: str) -> str:
    """A word with the space that follows it. Tabs and line breaks become plain spaces."""
    spaced = _BREAKING_SPACE.sub(" ", printable(word if word[-1].isspace() else f"{word} "))
    return _NO_TEXT.sub("\ufffd", spaced.lstrip())


def is_plain_text(text: str) -> bool:
    return printable(text) == text and not _NO_TEXT.search(text)


def break_bonus(word: str) -> float:
    word = word.rstrip()
    if _SENTENCE_END.search(word):
        return _SENTENCE_BONUS
    return _CLAUSE_BONUS if _CLAUSE_END.search(word) else 0.0


def _in_sequence(words: list[TimedWord]) -> list[TimedWord]:
    """The words as tiers need them: none overlaps another, and each takes some time."""
    sequence = []
    end = 0.0
    for word in words:
        if word.text.strip():
            start = round(max(word.start, end), 3)
            end = round(max(word.end, start + _SHORTEST_WORD_SECONDS), 3)
            sequence.append(word._replace(start=start, end=end))
    return sequence


def _best_break(words: list[TimedWord]) -> int:
    """The first word of the second part: after a pause or a punctuation mark, near the middle."""

    def merit(index: int) -> float:
        pause = words[index].start - words[index - 1].end
        off_centre = abs(2 * index / len(words) - 1)
        return pause + break_bonus(words[index - 1].text) - _OFF_CENTRE_PENALTY * off_centre**2

    return max(range(1, len(words)), key=merit)


def _cue(words: list[TimedWord], turn: Turn) -> Cue:
    spaced = [_with_typed_space(word.text) for word in words]
    bare = [word._replace(text=text.rstrip()) for word, text in zip(words, spaced, strict=True)]
    text = "".join(spaced).rstrip()
    label = _shown(turn.label) if words[0] is turn.words[0] else ""
    speaker = one_line(turn.speaker)
    return Cue(words[0].start, words[-1].end, speaker, bare, text, turn.channel, label, turn.phones)


def _shown(label: str) -> str:
    return label and _with_typed_space(label)


def _parts(words: list[TimedWord], fits: Callable[[Cue], bool], turn: Turn) -> Iterator[Cue]:
    waiting = [words]
    while waiting:
        part = waiting.pop()
        cue = _cue(part, turn)
        if len(part) == 1 or fits(cue):
            yield cue
        else:
            index = _best_break(part)
            waiting += [part[index:], part[:index]]


def break_into_cues(
    transcript: TimedTranscript,
    pause_seconds: float,
    fits: Callable[[Cue], bool],
    keeps_lines: bool = False,
) -> list[Cue]:
    """The cues in order of time. They end at pauses, and are halved until each `fits`.

    keeps_lines: they also end where a line of the typed text does.
    """
    cues: list[Cue] = []
    for turn in transcript.turns:
        words = _in_sequence(turn.words)
        in_sequence = turn._replace(words=words)
        pauses = [
            index
            for index, (word, following) in enumerate(pairwise(words), 1)
            if following.start - word.end >= pause_seconds
            or (keeps_lines and word.text.rstrip(" \t").endswith("\n"))
        ]
        for first, end in pairwise([0, *pauses, len(words)] if words else []):
            cues += _parts(words[first:end], fits, in_sequence)
    return sorted(cues, key=lambda cue: cue.start)


def utterances(transcript: TimedTranscript, keeps_lines: bool = False) -> list[Cue]:
    def fits(cue: Cue) -> bool:
        return cue.end - cue.start <= _MAX_UTTERANCE_SECONDS

    return break_into_cues(transcript, _PAUSE_SECONDS, fits, keeps_lines)


def speaker_labels(transcript: TimedTranscript) -> dict[str, str]:
    """Each speaker's label, as `ANNA: `, for formats with no other place for it.

    A typed label stays as it is. A lone speaker gets no other.
    """
    speakers = {one_line(turn.speaker) for turn in transcript.turns if turn.words}
    labels = dict.fromkeys(speakers, "")
    if len(speakers) > 1:
        for speaker in speakers:
            name = one_line(_ENDS_LABEL.sub(" ", speaker)).upper() or "UNKNOWN"
            labels[speaker] = f"{name}: " if name[0].isalpha() else f"SPEAKER {name}: "
    labelled = [turn for turn in transcript.turns if turn.label]
    if labelled:
        labels[""] = ""
    # The shortest wins, since a longer one has a remark on its own turn.
    for turn in sorted(labelled, key=lambda turn: -len(turn.label)):
        labels[one_line(turn.speaker)] = _shown(turn.label)
    return labels
