"""Plain text, with an utterance on each line."""

from pathlib import Path

from kaldi_ext.corpora.transcript import TimedTranscript
from kaldi_ext.corpora.writers.cues import speaker_labels, utterances


def compose(transcript: TimedTranscript, folder: Path) -> str:
    labels = speaker_labels(transcript)
    cues = utterances(transcript, keeps_lines=True)
    return "".join(f"{labels[cue.speaker]}{cue.text}\n" for cue in cues)
