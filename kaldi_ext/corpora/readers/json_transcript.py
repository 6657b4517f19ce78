"""The JSON that `transcribe` and Whisper write: an object with a list of timed `segments`."""

import re
from pathlib import Path

from kaldi_ext.corpora.readers.form import Annotation, MediaLink, TimedText, TranscriptForm
from kaldi_ext.corpora.readers.json_values import as_text, parse_json
from kaldi_ext.corpora.readers.text_files import read_head
from kaldi_ext.corpora.readers.times import parse_seconds
from kaldi_ext.errors import KaldiExtError

# The whole text may come first, and be longer than the head of the file.
_SIGN = re.compile(r'"segments"\s*:\s*\[|^\{\s*"text"\s*:\s*"(?:[^"\\]++|\\.?)*+$')


def parse(text: str, path: Path) -> TimedText:
    document = parse_json(text, path)
    if not isinstance(document, dict) or not isinstance(document.get("segments"), list):
        raise KaldiExtError(f'{path}:1: expected an object with a list of "segments"')
    annotations = []
    for number, segment in enumerate(document["segments"], 1):
        try:
            start, end = (parse_seconds(as_text(segment[key])) for key in ("start", "end"))
            words, speaker = as_text(segment["text"]), as_text(segment.get("speaker"))
        except (KeyError, TypeError, ValueError) as error:
            raise KaldiExtError(
                f"{path}: segment {number} needs a start and an end in seconds, and a text"
            ) from error
        annotations.append(Annotation(start, end, words, speaker))
    audio = as_text(document.get("audio"))
    return TimedText(annotations, media=[MediaLink(audio)] if audio else [])


def _confirms(path: Path) -> bool:
    return bool(_SIGN.search(read_head(path)))


FORM = TranscriptForm((".json",), parse, confirms=_confirms)
