"""Plain text, with an utterance on each line."""

from pathlib import Path

from kaldi_ext.corpora.transcript import TimedTranscript
from kaldi_ext.corpora.writers.cues import speaker_labels, utterances


def compose(transcript: TimedTranscript, folder: Path) -> str:
    """The text of the file. A typed label is not repeated while its speaker goes on."""
    labels = speaker_labels(transcript)
    has_typed_labels = any(turn.label for turn in transcript.turns)
    lines = []
    previous = None
    for cue in utterances(transcript, keeps_lines=True):
        goes_on = has_typed_labels and cue.speaker == previous
        label = cue.label or ("" if goes_on else labels[cue.speaker])
        lines.append(f"{label}{cue.text}\n")
        previous = cue.speaker
    return "".join(lines)
