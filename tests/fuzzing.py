"""Random damage to bytes, and a process in which to parse them."""

import multiprocessing
import resource
import sys
from pathlib import Path

import numpy as np

import kaldi_ext as kx

MEMORY_CAP = 1 << 30
_ODD_BYTES = [
    b"\xff\xff\xff\x7f",
    b"\xff\xff\xff\xff",
    b"\0\0\0\0",
    b"\0\0\xc0\x7f",
    b"\0\0\x80\x7f",
]
_ODD_TEXT = [
    b"-1",
    b"999999999",
    b"1e999",
    b"nan",
    b"9" * 30,
    b" ",
    b"\n",
    b"[",
    b"]",
    b",",
    b"_",
    b"'",
]


def mutate(data, random):
    for _ in range(random.integers(1, 4)):
        at, (kind, size, pick) = random.integers(len(data) + 1), random.integers([5, 9, 256])
        new, replaced = [
            (bytes([pick]), 1),
            (_ODD_BYTES[pick % len(_ODD_BYTES)], 4),
            (_ODD_TEXT[pick % len(_ODD_TEXT)], size % 2),
            (b"", size),
            (data[pick : pick + size], 0),
        ][kind]
        data = data[:at] + new + data[at + replaced :]
    return data


def survives(parse, seeds, count):
    """Fuzz in a process that may grow by 1 GB, so that a crash or a hang fails only the test."""

    def work():
        if sys.platform == "linux":
            held = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
            resource.setrlimit(resource.RLIMIT_AS, (held + MEMORY_CAP,) * 2)
        random = np.random.default_rng(0)
        for index in range(count):
            data = mutate(seeds[index % len(seeds)], random)
            try:
                parse(data)
            except kx.KaldiExtError:
                pass
            except Exception as error:
                raise AssertionError(repr(data)) from error

    for seed in seeds:
        parse(seed)
    process = multiprocessing.get_context("fork").Process(target=work)
    process.start()
    process.join(60 + count / 100)
    process.kill()
    return process.exitcode == 0
