"""The files of a folder, which of them are recordings, and their names as people see them."""

import os
import unicodedata
from pathlib import Path

# Where a transcript has several recordings, one of the first kind gets it.
_USUAL_AUDIO = {
    *(".wav", ".flac", ".mp3", ".ogg", ".oga", ".opus", ".m4a", ".mp4", ".aac", ".webm", ".mka"),
    *(".mkv", ".mov", ".wma", ".aif", ".aiff", ".au", ".caf", ".sph", ".amr", ".3gp", ".gsm"),
}
AUDIO_SUFFIXES = _USUAL_AUDIO | {
    *(".avi", ".wmv", ".flv", ".mpg", ".mpeg", ".m4v", ".m4b", ".mp2", ".mts", ".ogv", ".ac3"),
    *(".ape", ".wv", ".spx", ".w64", ".aifc", ".wave", ".dss"),
}
_VIDEO = {
    *(".mp4", ".webm", ".mkv", ".mov", ".3gp", ".avi", ".wmv", ".flv", ".mpg", ".mpeg", ".m4v"),
    *(".mts", ".ogv"),
}
_NEVER_AUDIO = {
    *(".txt", ".lab", ".srt", ".vtt", ".textgrid", ".eaf", ".pfsx", ".ctm", ".csv", ".tsv"),
    *(".json", ".jsonl", ".yaml", ".yml", ".xml", ".html", ".md", ".pdf", ".rtf", ".doc", ".docx"),
    *(".xls", ".xlsx", ".jpg", ".jpeg", ".png", ".py", ".pyc", ".ipynb", ".sh", ".npy", ".npz"),
    *(".pt", ".ark", ".scp", ".gz", ".zip", ".tar", ".log", ".ini", ".db", ".m3u", ".m3u8"),
}


def folded(name: str) -> str:
    """A key that is equal for names that look the same, whatever their case."""
    return unicodedata.normalize("NFKC", name).casefold().replace("i\u0307", "i").strip()


def suffix_of(name: str) -> str:
    return os.path.splitext(name)[1].lower().rstrip()


def without_audio_suffix(name: str) -> str:
    return os.path.splitext(name)[0] if suffix_of(name) in AUDIO_SUFFIXES else name


def bare_name(name: str) -> str:
    """A file's folded name, without the suffixes of audio, however many it has."""
    name = folded(name)
    while suffix_of(name) in AUDIO_SUFFIXES:
        name = os.path.splitext(name)[0].strip()
    return name


def is_usual_audio(path: Path) -> bool:
    return suffix_of(path.name) in _USUAL_AUDIO


def is_video(path: Path) -> bool:
    return suffix_of(path.name) in _VIDEO


def is_recording(path: Path) -> bool:
    """Whether a file is audio: by a known suffix, or else by whether it can be decoded."""
    suffix = suffix_of(path.name)
    if suffix in AUDIO_SUFFIXES or suffix in _NEVER_AUDIO or not path.is_file():
        return suffix in AUDIO_SUFFIXES
    from kaldi_ext.corpora.audio.decoding import is_audio  # lhotse's manifests are read without it

    return is_audio(path)


def visible_files(folder: Path, limit: int | None = None) -> list[Path]:
    """The files in and below a folder, in a fixed order. It stops soon after `limit` files."""
    found: list[Path] = []
    visited: set[str] = set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        if limit is not None and len(found) + len(visited) > limit:
            break
        if os.path.realpath(parent) in visited:
            folders.clear()
            continue
        visited.add(os.path.realpath(parent))
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        place = Path(parent)
        found += [place / name for name in sorted(names) if not name.startswith(".")]
    return found
