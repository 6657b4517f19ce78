"""From what was heard to a file in the user's folder."""

from pathlib import Path

from kaldi_ext.corpora.tally import Tally
from kaldi_ext.corpora.transcript import TimedTranscript, Turn
from kaldi_ext.corpora.writers.forms import OutputForm
from kaldi_ext.formats.streams import open_output
from kaldi_ext.runner.disk import move_unless_taken
from kaldi_ext.steps.transcription.hearing import HeardShare
from kaldi_ext.steps.transcription.tasks import TranscriptTask


def transcript_from(task: TranscriptTask, heard: HeardShare) -> TimedTranscript:
    turns = [Turn(task.speaker_of(entry), []) for entry in task.entries]
    for piece in sorted(heard.pieces, key=lambda piece: piece.end):
        turns[piece.entry].words.extend(piece.words)
    seconds = max(piece.end for piece in heard.pieces)
    if all(entry.audio.end for entry in task.entries):  # else we know better than the header
        seconds = max(seconds, task.seconds)
    return TimedTranscript(task.name, task.audio, seconds, turns)


def note_doubts(transcript: TimedTranscript, was_aligned: bool, tally: Tally) -> None:
    words = [word for turn in transcript.turns for word in turn.words]
    if not words:
        tally.note("transcripts have no words", transcript.name)
    for word in words if was_aligned else ():
        if not word.confidence:
            example = f"{word.text!r} in {transcript.name} at {word.start:.2f} s"
            tally.note("words were not found in the speech, and their times are guesses", example)


def publish(transcript: TimedTranscript, form: OutputForm, target: Path, scratch: Path) -> bool:
    """The file appears whole. False if someone has made it meanwhile, and it was left alone."""
    draft = scratch / "transcript"
    with open_output(draft) as stream:
        stream.write(form.contents(transcript, target.parent))
    return move_unless_taken(draft, target)
