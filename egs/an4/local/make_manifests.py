"""Usage: make_manifests.py <an4-dir> <out-dir>"""

import sys
from pathlib import Path

from manifests import write_cuts


def main(corpus: Path, out: Path) -> None:
    for part in "train", "test":
        files = (corpus / f"etc/an4_{part}.fileids").read_text().split()
        lines = (corpus / f"etc/an4_{part}.transcription").read_text().splitlines()
        utterances = []
        for file, line in zip(files, lines, strict=True):
            _, speaker, name = file.split("/")
            text = " ".join(word for word in line.split() if word[0] not in "<(")
            utterances.append((f"{speaker}-{name}", speaker, corpus / f"wav/{file}.wav", text))
        write_cuts(out / f"{part}.jsonl.gz", utterances)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
