"""Data directories and word lists for run.sh.

Usage: make_data.py <antibiotics> <speechocean762> <LibriSpeech/train-clean-5> <data-dir>
"""

import hashlib
import json
import sys
from collections import defaultdict
from pathlib import Path

from kaldi_ext.formats.text import read_script, read_word_lists, write_lines

PARTS = ("dev", "train", "test")  # the speakers are dealt out to these in turn
CLIPS = {"dev": 136, "train": 150, "test": 272}  # 150 clips are ten minutes
NATIVE_STEP = 30


def write_data_dir(directory: Path, rows: list[tuple[str, str, Path, str]]) -> None:
    """A row is an utterance's name, its speaker, its recording and its text."""
    directory.mkdir(parents=True, exist_ok=True)
    for column, name in enumerate(["utt2spk", "wav.scp", "text"], 1):
        write_lines(directory / name, sorted(f"{row[0]} {row[column]}" for row in rows))


def antibiotics(corpus: Path, data: Path) -> None:
    """The corpus's own sets share their speakers and some clips, so it is split anew."""
    clips = {}
    for manifest in sorted(corpus.glob("*_manifest.json")):
        for entry in map(json.loads, manifest.read_text().splitlines()):
            path = corpus / entry["audio_filepath"].removeprefix("./audio/")
            speaker = path.name.split("__")[1].split("-")[0]
            digest = hashlib.sha256(path.read_bytes()).hexdigest()[:12]
            name = entry["text"].replace("_", " ")
            clips.setdefault(digest, (f"{speaker}-{digest}", speaker, path, name))
    speakers = sorted({row[1] for row in clips.values()})
    names = sorted({row[3] for row in clips.values()})
    write_lines(data / "names.txt", names)
    for number, part in enumerate(PARTS):
        own = speakers[number :: len(PARTS)]
        by_name = defaultdict(list)
        for _, row in sorted(clips.items()):  # by their hashes, so in no order of speakers
            if row[1] in own:
                by_name[row[3]].append(row)
        rows = [by_name[names[n % len(names)]][n // len(names)] for n in range(CLIPS[part])]
        write_data_dir(data / f"drugs_{part}", rows)


def speechocean(corpus: Path, data: Path) -> None:
    for part in "train", "test":
        texts = read_word_lists(corpus / part / "text")
        speakers = read_script(corpus / part / "utt2spk")
        rows = [
            (name, speakers[name], corpus / path, " ".join(texts[name]))
            for name, path in read_script(corpus / part / "wav.scp").items()
        ]
        if part == "train":
            write_lines(data / "ocean_train.txt", (row[3] for row in rows))
            write_data_dir(data / "ocean_11min", rows[14::15])
        else:
            write_data_dir(data / "ocean_test", rows)
            write_data_dir(data / "ocean_short", rows[7::8])


def librispeech(corpus: Path, data: Path) -> None:
    rows = []
    for transcript in sorted(corpus.glob("*/*/*.trans.txt")):
        for name, words in read_word_lists(transcript).items():
            path = transcript.with_name(f"{name}.flac")
            rows.append((name, name.split("-")[0], path, " ".join(words)))
    write_data_dir(data / "native_test", rows[NATIVE_STEP - 1 :: NATIVE_STEP])


if __name__ == "__main__":
    drugs_dir, ocean_dir, libri_dir, data_dir = (Path(name).resolve() for name in sys.argv[1:])
    data_dir.mkdir(exist_ok=True)
    antibiotics(drugs_dir, data_dir)
    speechocean(ocean_dir, data_dir)
    librispeech(libri_dir, data_dir)
