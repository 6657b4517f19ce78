"""Handing jobs to --cmd: Kaldi's run.pl, queue.pl or slurm.pl."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from kaldi_ext.errors import KaldiExtError
from kaldi_ext.formats.streams import plain_name
from kaldi_ext.runner.progress import DRAW_SECONDS
from kaldi_ext.runner.resources import processor_limit

_SAFE_CHARACTER = r"[\w./+,:=@-]"


def check_launcher(cmd: str, log_dir: Path) -> list[str]:
    """The words of --cmd, if it can be used."""
    try:
        words = shlex.split(cmd)
    except ValueError as error:
        raise KaldiExtError(f"--cmd {cmd!r}: {str(error).lower()}") from error
    if words and not shutil.which(words[0]):
        raise KaldiExtError(
            f"--cmd: {words[0]} is not on the PATH; without --cmd, jobs run locally"
        )
    if words and ("JOB" in str(log_dir) or not re.fullmatch(f"{_SAFE_CHARACTER}+", str(log_dir))):
        raise KaldiExtError(
            f"{log_dir}: Kaldi's launchers cannot log to a path with JOB, spaces or shell"
            " characters in it: rename it, or leave out --cmd"
        )
    return words


def launcher_command(
    launcher: list[str], spec: Path, count: int, log_path: Path, threads: int = 1
) -> list[str]:
    """The command that runs all jobs of `spec`. `log_path` has JOB for the job's number."""
    if (limit := processor_limit()) and limit < count:
        launcher = [*launcher, "--max-jobs-run", str(limit)]
    if threads > 1:
        launcher = [*launcher, "--num-threads", str(threads)]
    job = [sys.executable, "-m", "kaldi_ext", "run-job", plain_name(spec)]
    return [*launcher, f"JOB=1:{count}", plain_name(log_path), *map(_shell_word, job), "JOB"]


def _shell_word(text: str) -> str:
    """Spell `text` so that neither a launcher's quoting nor its replacing of JOB changes it."""
    if re.fullmatch(f"{_SAFE_CHARACTER}+", text) and "JOB" not in text:
        return text
    return "$'" + "".join(f"\\x{byte:02x}" for byte in os.fsencode(text)) + "'"


def launch(command: list[str], redraw: Callable[[], None]) -> str:
    """Run a launcher to its end, and return what it complained of."""
    with (
        tempfile.TemporaryFile() as messages,
        subprocess.Popen(command, stderr=messages) as launcher,
    ):
        try:
            while launcher.poll() is None:
                with suppress(subprocess.TimeoutExpired):
                    launcher.wait(DRAW_SECONDS)
                redraw()
        finally:
            launcher.terminate()  # a run that is stopped must not wait for it
        messages.seek(0)
        return " ".join(messages.read().decode(errors="replace").split())[-300:]
