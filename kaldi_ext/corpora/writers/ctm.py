"""NIST's CTM: `recording channel start duration word confidence`, by channel and then by time."""

from pathlib import Path

from kaldi_ext.corpora.readers.file_names import AUDIO_SUFFIXES, suffix_of
from kaldi_ext.corpora.transcript import TimedTranscript
from kaldi_ext.corpora.writers.cues import one_line, utterances


def _field(text: str) -> str:
    return one_line(text).replace(" ", "_")


def compose(transcript: TimedTranscript, folder: Path) -> str:
    name = transcript.name
    stem = name.rpartition(".")[0] if suffix_of(name) in AUDIO_SUFFIXES else name
    recording = _field(stem).lstrip(";") or "_"  # ;; begins a comment
    words = [(word, cue.channel or 0) for cue in utterances(transcript) for word in cue.words]
    lines = []
    for word, channel in sorted(words, key=lambda pair: (pair[1], pair[0].start)):
        times = f"{word.start:.3f} {word.end - word.start:.3f}"
        confidence = "" if word.confidence is None else f" {word.confidence:.3f}"
        lines.append(f"{recording} {channel + 1} {times} {_field(word.text)}{confidence}\n")
    return "".join(lines)
