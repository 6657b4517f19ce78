"""Usage: make_manifests.py <wav-dir> <transcripts.gz> <pronouncing-dictionary> <out-dir>"""

import gzip
import re
import sys
import zlib
from collections import defaultdict
from pathlib import Path

from make_dict_and_lm import read_pronunciations
from manifests import write_cuts

DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
# There is one speaker. Groups of prompts stand in for speakers, so that jobs can be split.
GROUPS = ("conf", "digits", "letters", "vm")


def spoken_words(text: str) -> list[str]:
    """Nothing if the transcript leaves open what was said, as with long numbers and tones."""
    text = re.sub(r"\[.\]", "", text.lower())
    if re.search(r"[\[(<*#/@&]|\d\d", text):
        return []
    text = re.sub(r"\d", lambda digit: f" {DIGITS[int(digit[0])]} ", text)
    return re.findall(r"[a-z]+(?:'[a-z]+)?", text)


def subset(text: str) -> str:
    """Chosen by the words, so that prompts with the same text never lie in two sets."""
    bucket = zlib.crc32(text.encode()) % 10
    return "test" if bucket < 3 else "dev" if bucket < 5 else "train"


def main(audio: Path, transcripts: Path, dictionary: Path, out: Path) -> None:
    pronunciations, sets = read_pronunciations(dictionary), defaultdict(list)
    for line in gzip.decompress(transcripts.read_bytes()).decode().splitlines():
        name, _, text = line.partition(":")
        words, wav = spoken_words(text), audio / f"{name}.wav"
        if words and wav.exists() and all(word in pronunciations for word in words):
            group = next((group for group in GROUPS if name.startswith(group)), "other")
            text = " ".join(words)
            sets[subset(text)].append((f"{group}-{name.replace('/', '-')}", group, wav, text))
    for name, utterances in sets.items():
        write_cuts(out / f"{name}.jsonl.gz", utterances)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
