"""Following the manual's tutorials, in a real shell."""

import os
import re
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent.parent / "docs/tutorials"


def blocks(page, language):
    """`sh` and `python` blocks are for running. `text` blocks show what they print."""
    return re.findall(rf"```{language}\n(.*?)```", (FOLDER / page).read_text(), re.DOTALL)


def follow(commands, directory):
    """Runs the blocks in one shell, and returns all that it printed."""
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        ["bash", "-eo", "pipefail", "-c", "".join(commands)],
        cwd=directory,
        env=os.environ | {"PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert done.returncode == 0, done.stdout[-3000:]
    return done.stdout


def without_figures(text):
    """Figures differ between machines, and the columns of a table move with them."""
    return " ".join(re.sub(r"[-<=]?\d[\d.]*", "#", text).split())
