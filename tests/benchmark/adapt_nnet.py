"""Time and memory of adapt-nnet, as docs/performance.md reports them. Run it on a quiet machine.

Usage: python tests/benchmark/adapt_nnet.py <vosk-model> <data-dir> <empty-work-dir>
"""

import os
import shlex
import sys
from pathlib import Path

from measure import measure, row


def repeat(data, target, copies):
    target.mkdir()
    for name in "wav.scp", "text":
        lines = (data / name).read_text().splitlines()
        repeated = (f"{copy}-{line}\n" for copy in range(copies) for line in lines)
        (target / name).write_text("".join(repeated))


def main(model, data, work):
    work.mkdir(exist_ok=True)
    os.chdir(work)
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    os.environ["NUMBA_CACHE_DIR"] = str(work / "kernels")
    for title, copies in ("first run", 1), ("kernels compiled", 1), ("ten copies", 10):
        name = title.replace(" ", "_")
        repeat(data, Path(f"{name}_data"), copies)
        command = f"kaldi-ext adapt-nnet --verdict false {shlex.quote(str(model))}"
        cost = measure(f"{command} {name}_data {name}")
        row(title, f"{cost.seconds:.0f} s", f"{cost.megabytes:.0f} MB")


if __name__ == "__main__":
    main(*(Path(argument).resolve() for argument in sys.argv[1:]))
