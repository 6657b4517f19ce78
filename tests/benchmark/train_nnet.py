"""Time, memory and size of train-nnet, on two cores. Run it on a quiet machine.

Usage: python tests/benchmark/train_nnet.py <donor> <data> <work-dir> [part...]

<data> holds 10min and 45min, from egs/new_language. The parts are train, decode and growth.
"""

import os
import shlex
import sys
from pathlib import Path

from copies import write_ten_copies
from measure import measure, row

QUICK = "kaldi-ext train-nnet --verdict false"


def megabytes(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 2**20


def report(title, *words):
    cost = measure(" ".join([words[0], *(shlex.quote(str(word)) for word in words[1:])]))
    row(title, f"{cost.seconds:.0f} s", f"{cost.megabytes:.0f} MB")


def main(donor, data, work, parts):
    work.mkdir(exist_ok=True)
    os.chdir(work)
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    if "train" in parts:
        report("45 minutes", QUICK, donor, data / "45min/train", "model")
    if "decode" in parts:
        for name, model in ("donor", donor), ("new", Path("model")):
            row(f"the {name} folder", f"{megabytes(model):.0f} MB")
            report(f"decoding by {name}", "kaldi-ext transcribe", model, data / "45min/dev", name)
    if "growth" in parts:
        write_ten_copies(data / "10min/train", Path("copies"))
        report("10 minutes, an epoch", QUICK, "--epochs=1", donor, data / "10min/train", "small")
        report("ten times as much", QUICK, "--epochs=1", donor, "copies", "large")


if __name__ == "__main__":
    paths = (Path(argument).resolve() for argument in sys.argv[1:4])
    main(*paths, sys.argv[4:] or ["train", "decode", "growth"])
