"""Usage: make_manifests.py <voice-dir> <out-dir> <pronouncing-dictionary>

The dictionary that it writes spells each word by its letters, as for a language without one.
"""

import re
import sys
import zlib
from collections import defaultdict
from pathlib import Path

from manifests import write_cuts

SILENT_LETTERS = "ъ"
SOFT_SIGN = "ь"


def subset(text: str) -> str:
    """Chosen by the words, so that one sentence never lies in two sets."""
    bucket = zlib.crc32(text.encode()) % 10
    return "test" if bucket < 4 else "dev" if bucket < 6 else "train"


def phones(word: str) -> list[str]:
    """The soft sign belongs to the letter before it."""
    return re.findall(f"[^{SILENT_LETTERS}{SOFT_SIGN}]{SOFT_SIGN}?", word)


def main(voice: Path, out: Path, dictionary: Path) -> None:
    sets = defaultdict(list)
    vocabulary = set()
    for line in (voice / "etc/txt.done.data").read_text("utf-8").splitlines():
        name = line.split()[1]
        sentence = line.partition('"')[2].lower().replace("+", "")  # which marks stress
        words = re.findall(r"[^\W\d_]+", sentence)
        vocabulary.update(words)
        # There is one speaker. Two halves stand in for speakers, so that jobs can be split.
        half = "odd" if int(name[-1]) % 2 else "even"
        text = " ".join(words)
        sets[subset(text)].append((f"{half}-{name}", half, voice / f"wav/{name}.wav", text))
    for name, utterances in sets.items():
        write_cuts(out / f"{name}.jsonl.gz", utterances)
    entries = (f"{word} {' '.join(phones(word))}\n" for word in sorted(vocabulary))
    dictionary.parent.mkdir(parents=True, exist_ok=True)
    dictionary.write_text("".join(entries), "utf-8")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
