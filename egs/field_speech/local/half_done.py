"""Copy a chapter of the Kichwa corpus, as if a linguist had cut all of it and typed only a part.

Usage: half_done.py <a chapter's folder in ctaguchi/killkan> <out-dir>

Every third ELAN file loses the text of its annotations. Their times, and all else, stay.
"""

import re
import shutil
import sys
from pathlib import Path

TYPED = re.compile(rb"(?<=<ANNOTATION_VALUE>)[^<]*")


def half_done(chapter: Path, target: Path) -> None:
    files = sorted(chapter.glob("[0-9]*/*.eaf"))
    if not files:
        sys.exit(f"{chapter} has no numbered folders with ELAN files: name one like data/Chapter1")
    if target.exists():
        sys.exit(f"{target} is there already, and may hold your corrections: name a new folder")
    target.mkdir(parents=True)
    emptied = files[2::3]
    for path in files:
        content = path.read_bytes()
        (target / path.name).write_bytes(TYPED.sub(b"", content) if path in emptied else content)
        shutil.copy(path.with_suffix(".mp4"), target)
    print(f"{target} has {len(files)} ELAN files, of which {len(emptied)} have no text")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    half_done(*map(Path, sys.argv[1:]))
