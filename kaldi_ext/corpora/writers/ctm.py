"""NIST's CTM: `recording channel start duration word confidence`, by channel and then by time."""

from collections.abc import Iterator
from pathlib import Path

from kaldi_ext.corpora.readers.file_names import without_audio_suffix
from kaldi_ext.corpora.transcript import TimedTranscript, TimedWord
from kaldi_ext.corpora.writers.cues import one_line, utterances
from kaldi_ext.text.letters import bare


def _field(text: str) -> str:
    return one_line(text).replace(" ", "_")


def _tokens(word: TimedWord) -> Iterator[TimedWord]:
    """A word's CTM lines. A lone mark, as in `oui !`, gets its own, which takes no time."""
    tokens = word.text.split()
    spoken = [number for number, token in enumerate(tokens) if bare(token)] or [0]
    first, end = spoken[0], spoken[-1] + 1
    yield from (word._replace(text=mark, end=word.start) for mark in tokens[:first])
    yield word._replace(text="_".join(tokens[first:end]))
    yield from (word._replace(text=mark, start=word.end) for mark in tokens[end:])


def compose(transcript: TimedTranscript, folder: Path) -> str:
    stem = without_audio_suffix(transcript.name)
    recording = _field(stem).lstrip(";") or "_"  # ;; begins a comment
    words = [
        (token, cue.channel or 0)
        for cue in utterances(transcript)
        for word in cue.words
        for token in _tokens(word)
    ]
    lines = []
    for word, channel in sorted(words, key=lambda pair: (pair[1], pair[0].start)):
        times = f"{word.start:.3f} {word.end - word.start:.3f}"
        confidence = "" if word.confidence is None else f" {word.confidence:.3f}"
        lines.append(f"{recording} {channel + 1} {times} {word.text}{confidence}\n")
    return "".join(lines)
