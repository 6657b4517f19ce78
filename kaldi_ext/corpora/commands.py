"""Audio that is no local file: to read it runs a corpus's shell command, or fetches its URL."""

import json
import os
import re
from collections.abc import Iterator
from typing import Any

from kaldi_ext.corpora.entries import AudioSpan

_SCHEME = re.compile(r"[\w+.-]{2,}:")  # as in https: and lhotse's pipe:
# lhotse puts the names of SPHERE and Opus files into a shell's command line, unescaped.
_SHELL_CODE_AS_NAME = re.compile(r".*[;&|$`'\"<>()\n].*\.(sph|wv\d|opus)", re.I | re.DOTALL)


def _sources(value: Any) -> Iterator[dict]:
    """All audio sources in a lhotse manifest, also those of tracks and of impulse responses."""
    if isinstance(value, dict):
        if "source" in value and "channels" in value:
            yield value
        value = list(value.values())
    if isinstance(value, list):
        for part in value:
            yield from _sources(part)


def _is_local(source: dict) -> bool:
    place = str(source["source"])
    if source.get("type") == "file":
        return not (_SCHEME.match(place) or _SHELL_CODE_AS_NAME.fullmatch(place))
    return source.get("type") == "shar"


def commands_of(span: AudioSpan) -> list[str]:
    """The shell commands and URLs that reading this audio would run or fetch."""
    if span.manifest:
        sources = _sources(json.loads(span.manifest))
        return [str(source["source"]) for source in sources if not _is_local(source)]
    is_pipe = span.location.rstrip().endswith("|") and not os.path.isfile(span.location)
    return [span.location] if is_pipe else []
