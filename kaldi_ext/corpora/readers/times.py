"""Times as people and programs write them."""

import re
import unicodedata

from kaldi_ext.corpora.entries import MAX_SECONDS

_NUMBER = r"(?:\d{1,15}(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d{1,3})?"
_THOUSANDS = re.compile(r"\d{1,3}([ .,'])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+ ?m?s?")
_TIME = re.compile(rf"(?:(\d{{1,4}}):)??(?:(\d{{1,4}}):)?({_NUMBER})\s*(ms|s)?", re.IGNORECASE)


def parse_seconds(text: str) -> float:
    """Seconds from `1.5`, `1,5`, `1500 ms`, `0:01.5` or `00:00:01,500`, or else ValueError."""
    plain = unicodedata.normalize("NFKC", text).strip()
    if grouped := _THOUSANDS.fullmatch(plain):
        plain = plain.replace(grouped[1], "")
    if match := _TIME.fullmatch(plain):
        hours, minutes, number, unit = match.groups("0")
        seconds = float(number.replace(",", ".")) / (1000 if unit.lower() == "ms" else 1)
        seconds += 3600 * int(hours) + 60 * int(minutes)
        if seconds < MAX_SECONDS:
            return round(seconds, 6)
    raise ValueError(f"{text[:40]!r} is no time: write seconds, as in 12.5")


def parse_cue_time(text: str) -> float:
    """The time of a cue or a label. One that lies before the audio counts as 0."""
    seconds = parse_seconds(text.removeprefix("-"))
    return 0.0 if text.startswith("-") else seconds
