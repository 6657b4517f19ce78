"""The names of the audio files that we write, so that a path always means the same sound."""

import hashlib
from pathlib import Path

from kaldi_ext.runner.backup import LEDGER
from kaldi_ext.runner.disk import move

RENDERED = "wav"  # the folder for audio that Kaldi cannot use in place
COPIED = "copied_wav"  # and for audio that lhotse cannot
UNNAMED = "new.wav"  # a file until it has its name
_DIGITS = 20


def is_written_by_prepare(folder: Path) -> bool:
    """Whether a folder holds the converted audio of a data directory or of manifests."""
    return folder.name == RENDERED and (folder.parent / LEDGER).exists()


def name_by_content(root: Path, place: Path) -> Path:
    """Rename the file `root / place` after the hash of its bytes. Returns its new place."""
    with open(root / place, "rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    named = place.with_stem(digest[:_DIGITS])
    move(root / place, root / named)
    return named
