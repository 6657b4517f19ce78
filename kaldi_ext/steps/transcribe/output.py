"""From the recognised words to a file in the user's folder."""

import logging
import os
from pathlib import Path

from kaldi_ext.corpora.audio.calls import call_levels
from kaldi_ext.corpora.audio.channel_mix import FIRST_CHANNEL
from kaldi_ext.corpora.tally import Tally
from kaldi_ext.corpora.transcript import TimedTranscript, Turn, channel_speaker
from kaldi_ext.formats.streams import open_output
from kaldi_ext.runner.disk import move_unless_taken
from kaldi_ext.steps.transcribe.ledger import Ledger
from kaldi_ext.steps.transcribe.tasks import TranscriptTask
from kaldi_ext.steps.transcribe.transcriber import RecognisedPart
from kaldi_ext.steps.transcribe.typed_turns import divide_at_labels

log = logging.getLogger("kaldi_ext")


def _without_crosstalk(turns: list[Turn], call: Path) -> list[Turn]:
    """The turns without the words that leak faintly from the other side of a call."""
    levels = call_levels(call)
    if levels is None:
        return turns
    kept = []
    for turn in turns:
        words = [
            x for x in turn.words if not levels.is_crosstalk(turn.channel or 0, x.start, x.end)
        ]
        kept.append(turn._replace(words=words))
    return kept


def _with_sides_named(turns: list[Turn]) -> list[Turn]:
    """The turns. If several channels have words, an unnamed speaker gets the channel's name."""
    if len({turn.channel for turn in turns if turn.words}) < 2:
        return turns
    return [
        turn
        if turn.channel is None
        else turn._replace(speaker=turn.speaker or channel_speaker(turn.channel))
        for turn in turns
    ]


def transcript_from(task: TranscriptTask, result: RecognisedPart) -> TimedTranscript:
    turns = []
    for entry in task.entries:
        channel = None if entry.audio.channel == FIRST_CHANNEL else entry.audio.channel
        turns.append(Turn(task.speaker_of(entry), [], channel, entry.tier))
    for piece in sorted(result.pieces, key=lambda piece: piece.end):
        turn = turns[piece.entry]
        turn.words.extend(piece.words)
        turns[piece.entry] = turn._replace(phones=[*turn.phones, *piece.phones])
    pairs = zip(task.entries, turns, strict=True)
    turns = [part for entry, turn in pairs for part in divide_at_labels(entry, turn)]
    if task.is_call and task.audio:
        turns = _without_crosstalk(turns, task.audio)
    seconds = max(piece.end for piece in result.pieces)
    if all(entry.audio.end for entry in task.entries):  # else we know better than the header
        seconds = max(seconds, task.seconds)
    return TimedTranscript(task.name, task.audio, seconds, _with_sides_named(turns))


def note_doubts(transcript: TimedTranscript, was_aligned: bool, tally: Tally) -> None:
    words = [word for turn in transcript.turns for word in turn.words]
    if not words:
        tally.note("transcripts have no words", transcript.name)
    for word in words if was_aligned else ():
        if not word.confidence:
            example = f"{word.text.strip()!r} in {transcript.name} at {word.start:.2f} s"
            tally.note("words were not found in the speech, and their times are guesses", example)


def publish(contents: bytes, task: TranscriptTask, scratch: Path, ledger: Ledger) -> bool:
    """Write the whole transcript. False if someone's new or changed file is there, and stays."""
    target = task.target
    draft = scratch / "transcript"
    with open_output(draft) as stream:
        stream.write(contents)
    if backup := ledger.set_aside(target):
        log.warning("%s has changed, so its earlier transcript is now %s", task.name, backup)
    if os.path.lexists(target):
        return False
    ledger.add(target, draft)
    return move_unless_taken(draft, target)
