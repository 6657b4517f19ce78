"""File names and messages that survive any locale."""

import io
import os
import sys
from typing import TextIO


def restart_if_ascii() -> None:
    """Start again in UTF-8 mode if this Python takes file names for ASCII.

    Otherwise a name on the disk never equals the same name in a table, and Vosk cannot open it.
    Windows and macOS always use UTF-8 for names.
    """
    is_ascii = sys.getfilesystemencoding() == "ascii"
    if is_ascii and "utf8" not in sys._xoptions and hasattr(os, "execve"):
        command = [sys.executable, "-X", "utf8", *sys.orig_argv[1:]]
        os.execve(sys.executable, command, os.environ | {"PYTHONUTF8": "1"})  # for jobs too


def prepare_streams() -> None:
    """Make the streams print a character that the terminal lacks as an escape."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def show(line: str, stream: TextIO) -> None:
    """Print a message, which may hold a file name whose bytes are no text."""
    print(line.encode(errors="backslashreplace").decode(), file=stream, flush=True)
