"""Divide a field corpus into train, dev and test, in forms that train-nnet reads.

Usage: make_data.py kichwa <clone of ctaguchi/killkan> <out-dir>
       make_data.py tusom <clone of dmort27/tusom2021> <out-dir>

Kichwa keeps its ELAN files, and is divided by chapter. Tusom has splits of its own, and gets a
table for each of them in each of its three spellings.
"""

import csv
import shutil
import sys
from pathlib import Path

import yaml

CHAPTERS = {"train": (1, 2, 3, 4), "dev": (5,), "test": (6,)}
SPELLINGS = ("no_tones", "tone_dias", "tone_letters")


def kichwa(corpus: Path, target: Path) -> None:
    for split, chapters in CHAPTERS.items():
        (target / split).mkdir(parents=True)
        for chapter in chapters:
            for path in (corpus / "data" / f"Chapter{chapter}").glob("[0-9]*/*"):
                if path.suffix in (".eaf", ".mp4"):
                    shutil.copy(path, target / split / f"{chapter}-{path.name}")


def tusom(corpus: Path, target: Path) -> None:
    for split in CHAPTERS:
        entries = yaml.load((corpus / "data" / f"{split}.yml").read_text("utf-8"), yaml.BaseLoader)
        for spelling in SPELLINGS:
            (target / spelling).mkdir(parents=True, exist_ok=True)
            with open(
                target / spelling / f"{split}.csv", "w", encoding="utf-8", newline=""
            ) as file:
                table = csv.writer(file)
                table.writerow(["audio", "text"])
                for name, entry in entries.items():
                    table.writerow([(corpus / "data/wav" / name).resolve(), entry[spelling]])


if __name__ == "__main__":
    name, source, folder = sys.argv[1:]
    {"kichwa": kichwa, "tusom": tusom}[name](Path(source), Path(folder))
