"""The tasks of `transcribe --fill true`, and the drafts that their words make."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from kaldi_ext.corpora.entries import AudioSpan, Entry
from kaldi_ext.corpora.filling.blanks import Blank, judge_intervals
from kaldi_ext.corpora.filling.original import OriginalFile
from kaldi_ext.corpora.readers.form import ReaderContext, UnclearChoice
from kaldi_ext.corpora.readers.forms import folder_with_tiers
from kaldi_ext.corpora.readers.tiers import speaker_of_tier
from kaldi_ext.corpora.readers.turns import place_speakers
from kaldi_ext.corpora.tally import LeftOut, Tally
from kaldi_ext.corpora.transcript import TimedWord
from kaldi_ext.corpora.writers.cues import one_line
from kaldi_ext.errors import KaldiExtError, require
from kaldi_ext.options.speech import ReadingOptions
from kaldi_ext.steps.transcribe.tasks import TranscriptTask
from kaldi_ext.steps.transcribe.transcriber import RecognisedPiece

_NOTHING_HEARD = "annotations stay as they were, since the model hears no words in them"
_PAUSE = "empty intervals count as pauses, since they hold few or no words of their own speaker"
_SHARED = "empty intervals could be either of two speakers', and stay empty (see --tier)"


class Filling(NamedTuple):
    """A file to fill. Its task has an entry for each blank, or else the whole recording."""

    original: OriginalFile
    task: TranscriptTask

    def drafts(self, pieces: Sequence[RecognisedPiece], tally: Tally) -> dict[Blank, str]:
        """The text for each blank that holds its speaker's words. The others are counted."""
        heard: dict[Blank, list[TimedWord]] = {}
        for piece in sorted(pieces, key=lambda piece: piece.end):
            heard.setdefault(self.original.blanks[piece.entry], []).extend(piece.words)
        verdicts = judge_intervals(self.original.tiers, heard)
        drafts = {}
        for blank, words in heard.items():
            text = one_line(" ".join(word.text for word in words))
            place = self.original.place_of(blank)
            if blank in verdicts.pauses:
                tally.note(_PAUSE, place)
            elif not text:
                tally.note(_NOTHING_HEARD, place)
            elif blank in verdicts.shared:
                tally.note(_SHARED, place)
            else:
                drafts[blank] = text
        return drafts


def _channels(original: OriginalFile, recording: Path) -> dict[str, int | None]:
    """The channel of each tier's speaker in a call, by the tier's index as a string."""
    turns = [
        item._replace(speaker=str(number))
        for number in original.chosen
        for item in original.utterances(number)
    ]
    placed = place_speakers(original.in_time_of(recording, turns), recording) if turns else []
    return {item.speaker: item.channel for item in placed}


def _task(original: OriginalFile, recording: Path, name: str, out_dir: Path) -> TranscriptTask:
    channels = _channels(original, recording)
    items = original.in_time_of(recording, [blank.item for blank in original.blanks])
    entries = []
    for blank, item in zip(original.blanks, items, strict=True):
        span = AudioSpan(str(recording), channels.get(str(blank.tier)), item.start, item.end)
        speaker = speaker_of_tier(original.tiers[blank.tier])
        entries.append(Entry(original.place_of(blank), speaker, span, "", name))
    whole = Entry(name, "", AudioSpan(str(recording)), "", name)
    return TranscriptTask(name, entries or [whole], out_dir / name, original_digest=original.digest)


def plan_fillings(
    audio: Path, out_dir: Path, options: ReadingOptions, tally: Tally
) -> dict[str, Filling]:
    """The files to fill, by their names within `audio`. In a folder, a bad one is left out."""
    require(audio)
    reading = ReaderContext(options, tally=tally)
    folder = folder_with_tiers(audio, options.transcripts, out_dir)
    if not folder.texts:
        raise KaldiExtError(f"{audio} has no ELAN file or TextGrid to fill: name one")
    own_files = {os.path.realpath(file.path) for file in folder.texts}
    pairs, unpaired = folder.partners(reading)
    tally.left_out += unpaired
    for recording in folder.recordings if audio.is_dir() else ():
        if recording not in pairs and recording not in folder.pairs.spare:
            tally.left_out.append(LeftOut(folder.name_of(recording), "no ELAN file or TextGrid"))
    fillings = {}
    for recording, files in pairs.items():
        for file in files:
            name = folder.name_of(file.path)
            if os.path.realpath(out_dir / name) in own_files:
                raise KaldiExtError(
                    f"the copy would replace your own {out_dir / name}: give another output folder"
                )
            try:
                original = OriginalFile(file, reading)
                fillings[name] = Filling(original, _task(original, recording, name, out_dir))
            except KaldiExtError as error:
                if isinstance(error, UnclearChoice) or not audio.is_dir():
                    raise
                tally.left_out.append(LeftOut(name, "no way to fill it", str(error)))
    return fillings
