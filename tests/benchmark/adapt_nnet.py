"""Time and memory of adapt-nnet, as docs/performance.md reports them. Run it on a quiet machine.

Usage: python tests/benchmark/adapt_nnet.py <vosk-model> <data-dir> <work-dir> [once] [tenfold]
"""

import os
import shlex
import sys
from pathlib import Path

from copies import write_ten_copies
from measure import measure, row


def main(model, data, work, runs):
    work.mkdir(exist_ok=True)
    os.chdir(work)
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    if "tenfold" in runs:
        write_ten_copies(data, Path("copies"))
    for title in runs:
        speech = {"once": data, "tenfold": "copies"}[title]
        arguments = shlex.join(map(str, [model, speech, title]))
        cost = measure(
            f"kaldi-ext adapt-nnet --verdict false --prevent-forgetting false {arguments}"
        )
        row(title, f"{cost.seconds:.0f} s", f"{cost.megabytes:.0f} MB")


if __name__ == "__main__":
    paths = (Path(argument).resolve() for argument in sys.argv[1:4])
    main(*paths, sys.argv[4:] or ["once", "tenfold"])
