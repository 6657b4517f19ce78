"""WebVTT subtitles, with a voice tag for each speaker."""

from html import escape
from pathlib import Path

from kaldi_ext.corpora.transcript import TimedTranscript
from kaldi_ext.corpora.writers.captions import captions, time_range

# These are no markup in WebVTT, but programs that also read SubRip take them for it.
_SUBRIP_SIGNS = str.maketrans({"{": "&#123;", "\\": "&#92;"})


def _escaped(text: str) -> str:
    return escape(text, quote=False).translate(_SUBRIP_SIGNS)


def compose(transcript: TimedTranscript, folder: Path) -> str:
    blocks = ["WEBVTT\n\n"]
    for caption in captions(transcript):
        voice = f"<v {_escaped(caption.speaker)}>" if caption.speaker else ""
        text = _escaped("\n".join(caption.lines))
        blocks.append(f"{time_range(caption, '.')}\n{voice}{text}\n\n")
    return "".join(blocks)
