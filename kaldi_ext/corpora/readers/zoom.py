"""The names that Zoom gives to the recordings and the transcripts of a meeting."""

import os
import re
from collections.abc import Iterable
from pathlib import Path

from kaldi_ext.corpora.readers.file_names import folded, suffix_of
from kaldi_ext.corpora.readers.text_files import read_head

_CLOUD = re.compile(r"(?i)gmt\d{8}-\d{6}")  # the time at which the recording began
_KIND_OF_TEXT = re.compile(r"\.(transcript|cc)$")
# What tells the files of one meeting apart: the view, its size, and the kind of text.
_ENDING = re.compile(r"((_(avo|gvo|as|gallery))?_\d{3,4}x\d{3,4})?(\.(transcript|cc))?$")
_SECOND_DOWNLOAD = re.compile(r" ?\(\d+\)$")
_UNNAMED = re.compile(
    r"(?:audio_only|zoom|audio_transcript|closed_caption|active_speaker|gallery_view"
    r"|shared_screen(?:_with_\w+_view)?)(?:_(\d+))?|(?:audio|video)(\d{8,})"
)
_CHAT = re.compile(r"\s*\d\d:\d\d:\d\d\s+[^\n]*:\s")


def _stem(path: Path) -> str:
    stem = folded(os.path.splitext(path.name)[0])
    return _SECOND_DOWNLOAD.sub("", stem) if _CLOUD.match(stem) else stem


def is_zoom_file(path: Path) -> bool:
    stem = _stem(path)
    return bool(_CLOUD.match(stem) or _KIND_OF_TEXT.search(stem) or _UNNAMED.fullmatch(stem))


def is_chat(path: Path) -> bool:
    """Whether a file is a meeting's chat, which may have the name of its recording."""
    is_named = _CLOUD.match(_stem(path)) or _stem(path).endswith("chat")
    return bool(is_named and suffix_of(path.name) == ".txt" and _CHAT.match(read_head(path)))


def is_live_captions(path: Path) -> bool:
    """Whether a file is Zoom's live captions, which its later transcript improves on."""
    is_named = re.search(r"(\.cc|^closed_caption)$", _stem(path))
    return bool(is_named) and suffix_of(path.name) == ".vtt"


def is_final_transcript(path: Path) -> bool:
    is_named = re.search(r"(\.|^audio_)transcript$", _stem(path))
    return bool(is_named) and suffix_of(path.name) == ".vtt"


def meetings_in(files: Iterable[Path]) -> list[list[Path]]:
    """The files of each meeting, among those of one folder.

    Names such as `audio_only.m4a` do not say which meeting, so the folder must have only one.
    """
    named: dict[str, list[Path]] = {}
    unnamed: dict[int, list[Path]] = {}  # by the number of the part, from 0
    serials = set()
    for path in files:
        if match := _UNNAMED.fullmatch(_stem(path)):
            unnamed.setdefault(int(match[1] or 0), []).append(path)
            serials.add(match[2])
        else:
            named.setdefault(_ENDING.sub("", _stem(path)), []).append(path)
    meetings = [paths for paths in named.values() if any(map(is_zoom_file, paths))]
    if len(meetings) < 2 and len(unnamed) < 2 and len(serials - {None}) < 2:
        return [[path for paths in (*meetings, *unnamed.values()) for path in paths]]
    return meetings


def without_ending(stem: str) -> str:
    """The name that the files of a meeting in Zoom's cloud share. Any other stays as it is."""
    return _ENDING.sub("", stem) if _CLOUD.match(stem) else stem
