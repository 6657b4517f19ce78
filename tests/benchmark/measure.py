"""Time and memory of whole processes, and a scratch copy of the reference experiment."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import kaldi_ext as kx

PAIRS = 3


class Cost(NamedTuple):
    seconds: float
    megabytes: float  # of the largest process
    processor_seconds: float  # user and system, of all processes


def measure(command):
    started = time.perf_counter()
    timer = ["/usr/bin/time", "-o", "usage", "-f", "%M %U %S"]
    with open("benchmark.log", "a") as log:
        process = subprocess.Popen(
            [*timer, "bash", "-eo", "pipefail", "-c", command], stdout=log, stderr=log
        )
        if process.wait():
            raise SystemExit(f"failed, see {Path.cwd()}/benchmark.log: {command}")
    kilobytes, user, system = map(float, Path("usage").read_text().split())
    return Cost(time.perf_counter() - started, kilobytes / 1024, user + system)


def median_pair(theirs, ours):
    """The costs of two commands on one core, from the pair of runs with the median ratio.

    Every pair's processor time goes to standard error.
    """
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [max(allowed)])
    pairs = []
    for _ in range(PAIRS):
        pairs.append((measure(theirs), measure(ours)))
        print(*(f"{cost.processor_seconds:.1f} s" for cost in pairs[-1]), file=sys.stderr)
    os.sched_setaffinity(0, allowed)
    pairs.sort(key=lambda pair: pair[0].processor_seconds / pair[1].processor_seconds)
    return pairs[PAIRS // 2]


def compared(theirs, ours):
    """The cells of a table for a pair of costs: both processor times, and their ratio."""
    times = theirs.processor_seconds, ours.processor_seconds
    return f"{times[0]:.1f}", f"{times[1]:.1f}", f"{times[0] / times[1]:.2f}"


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def repeat_lines(source, target, fields):
    lines = [line.split() for line in source.read_text().splitlines()]
    copies = (
        " ".join([f"{n}-{word}" for word in line[:fields]] + line[fields:])
        for n in range(10)
        for line in lines
    )
    target.write_text("".join(f"{line}\n" for line in copies))


def repeat_jobs(source, target, pattern, kind):
    """Two jobs, each with five of the ten copies."""
    table = {
        k: v
        for path in sorted(source.glob(pattern.format("*")))
        for k, v in kx.read_table(path, kind)
    }
    for job in range(2):
        with kx.write_table(target / pattern.format(job + 1), kind) as write:
            for copy in range(5 * job, 5 * job + 5):
                for key, value in table.items():
                    write(f"{copy}-{key}", value)
    (target / "num_jobs").write_text("2\n")


def enter(reference, work):
    """Go to a recipe directory that also has each set ten times under new keys, as `<set>10`."""
    kaldi = Path(os.environ["KALDI_ROOT"])
    is_new = not work.exists()
    if is_new:
        shutil.copytree(reference, work, copy_function=shutil.copyfile)
        subprocess.run(["chmod", "-R", "u+w", work], check=True)
    os.chdir(work)
    folders = [*kaldi.glob("src/*bin"), kaldi / "tools/openfst/bin", Path("utils").absolute()]
    os.environ.update(PATH=os.pathsep.join([*map(str, folders), os.environ["PATH"]]), LC_ALL="C")
    if not is_new:
        return
    Path("path.sh").write_text("export OPENBLAS_NUM_THREADS=1\n")
    for name in "steps", "utils":
        Path(name).symlink_to(kaldi / "egs/wsj/s5" / name)
    for part in "train", "test":
        Path(f"data/{part}10").mkdir()
        for name, fields in (
            ("feats.scp", 1),
            ("cmvn.scp", 1),
            ("text", 1),
            ("utt2spk", 2),
            ("spk2utt", 10**6),
        ):
            repeat_lines(Path("data", part, name), Path(f"data/{part}10", name), fields)
    for source, pattern, kind in (
        ("tri1_ali", "ali.{}.gz", kx.ALIGNMENT),
        ("tri1/decode_test", "lat.{}.gz", kx.LATTICE),
    ):
        repeat_jobs(
            Path("exp", source),
            Path(shutil.copytree(f"exp/{source}", f"exp/{source}10")),
            pattern,
            kind,
        )
