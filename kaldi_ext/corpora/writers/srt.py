"""SubRip subtitles."""

import re
from pathlib import Path

from kaldi_ext.corpora.transcript import TimedTranscript
from kaldi_ext.corpora.writers.captions import captions, time_range
from kaldi_ext.corpora.writers.cues import speaker_labels

# Some players show an entity as it is written, so only what would be markup or times becomes one.
_MARKUP = re.compile(r"<(?=[^\s\d]|\d+:)|&(?=#?\w+;)|\{(?=[\\/]|\w[}:])|\\(?=[Nnh])|(?<=-)>")
_ENTITIES = {"<": "&lt;", ">": "&gt;", "&": "&amp;", "{": "&#123;", "\\": "&#92;"}


def compose(transcript: TimedTranscript, folder: Path) -> str:
    blocks = []
    for number, caption in enumerate(captions(transcript, speaker_labels(transcript)), 1):
        text = _MARKUP.sub(lambda sign: _ENTITIES[sign[0]], "\n".join(caption.lines))
        blocks.append(f"{number}\n{time_range(caption, ',')}\n{text}\n\n")
    return "".join(blocks)
