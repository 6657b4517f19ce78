"""JSON with all that is known: utterances as `segments`, and their words."""

import json
from pathlib import Path

from kaldi_ext.corpora.transcript import TimedTranscript, relative_place
from kaldi_ext.corpora.writers.cues import Cue, utterances
from kaldi_ext.formats.streams import printable


def _segment(cue: Cue) -> dict[str, object]:
    words = [
        {"word": word.text, "start": word.start, "end": word.end, "confidence": word.confidence}
        for word in cue.words
    ]
    speaker = cue.speaker or None
    return {
        "start": cue.start,
        "end": cue.end,
        "speaker": speaker,
        "text": cue.text,
        "words": words,
    }


def compose(transcript: TimedTranscript, folder: Path) -> str:
    cues = utterances(transcript)
    audio = transcript.audio
    document = {
        "recording": printable(transcript.name),
        "audio": audio and printable(relative_place(audio, folder) or str(audio.absolute())),
        "duration": round(transcript.seconds, 3),
        "segments": [_segment(cue) for cue in cues],
        "text": " ".join(cue.text for cue in cues),
    }
    return json.dumps(document, ensure_ascii=False, indent=1) + "\n"
