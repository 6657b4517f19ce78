"""Usage: make_manifests.py <speechocean762-dir> <out-dir>

Only the adults are kept.
"""

import sys
from pathlib import Path

from manifests import write_cuts

ADULT = 18


def read_table(path: Path) -> dict[str, str]:
    return dict(line.split(maxsplit=1) for line in path.read_text().splitlines())


def main(corpus: Path, out: Path) -> None:
    for part in "train", "test":
        ages, speakers, text, files = (
            read_table(corpus / part / name) for name in ("spk2age", "utt2spk", "text", "wav.scp")
        )
        write_cuts(
            out / f"{part}.jsonl.gz",
            (
                (key, speaker, corpus / files[key], text[key])
                for key, speaker in speakers.items()
                if int(ages[speaker]) >= ADULT
            ),
        )


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
