"""How a transcript names its recording."""

import os
from pathlib import Path


def relative_place(audio: Path, folder: Path) -> str | None:
    """The audio's path from `folder`, so both can move together. None across Windows' drives."""
    try:
        return Path(
            os.path.relpath(audio.parent.resolve() / audio.name, folder.resolve())
        ).as_posix()
    except ValueError:
        return None
