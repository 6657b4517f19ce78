"""`transcribe` against stock `vosk-transcriber`, in processor time on one core.

Usage: python tests/benchmark/transcribe.py <vosk-model> <librispeech-part> <work-dir> [input...]

The inputs are `folder`, `six` and `hour`. With none, all are measured.
"""

import os
import shlex
import shutil
import sys
from pathlib import Path

import kaldialign
import soundfile
from measure import compared, median_pair, row

RATE = 16000
MINUTES = {"folder": 5, "six": 6, "hour": 60}
SPEAKER_MINUTES = 6  # at most, in the long recordings


def utterances(corpus, name):
    """The folder takes from all speakers. A long recording has one speaker after another."""
    listed = [
        (listing.with_name(f"{key}.flac"), text.lower())
        for listing in sorted(corpus.rglob("*.trans.txt"))
        for key, text in (line.split(" ", 1) for line in listing.read_text().splitlines())
    ]
    by_speaker = {}
    for path, text in listed[::50] if name == "folder" else listed:
        speaker = path.name.partition("-")[0]
        if sum(by_speaker.values()) >= MINUTES[name]:
            return
        if by_speaker.get(speaker, 0) < SPEAKER_MINUTES:
            by_speaker[speaker] = by_speaker.get(speaker, 0) + soundfile.info(path).duration / 60
            yield path, text


def make_input(corpus, name):
    """A folder of FLAC files, and the words of each."""
    chosen = list(utterances(corpus, name))
    folder = Path(name)
    if not folder.exists():
        folder.mkdir()
        if name == "folder":
            for path, _ in chosen:
                shutil.copy(path, folder)
        else:
            with soundfile.SoundFile(folder / "long.flac", "w", RATE, 1) as joined:
                for path, _ in chosen:
                    joined.write(soundfile.read(path, dtype="int16")[0])
    if name == "folder":
        return {path.stem: text.split() for path, text in chosen}
    return {"long": [word for _, text in chosen for word in text.split()]}


def error_rate(spoken, out):
    heard = {key: (out / f"{key}.txt").read_text().split() for key in spoken}
    errors = sum(kaldialign.edit_distance(spoken[key], heard[key])["total"] for key in spoken)
    return 100 * errors / sum(map(len, spoken.values()))


def main(model, corpus, work, names):
    work.mkdir(exist_ok=True)
    os.chdir(work)
    model = shlex.quote(str(model))
    for name in names or MINUTES:
        spoken = make_input(corpus, name)
        costs = median_pair(
            f"mkdir -p stock; vosk-transcriber --log-level ERROR -m {model} -i {name} -o stock",
            f"rm -rf ours; kaldi-ext transcribe {model} {name} ours",
        )
        memory = (f"{cost.megabytes:.0f} MB" for cost in costs)
        errors = (f"{error_rate(spoken, Path(side)):.2f}% errors" for side in ("stock", "ours"))
        row(name, *compared(*costs), *memory, *errors)


if __name__ == "__main__":
    main(*(Path(argument).resolve() for argument in sys.argv[1:4]), sys.argv[4:])
