"""Time and memory of adapt-lm, and of decoding with its graphs. Run it on a quiet machine.

Usage: python tests/benchmark/adapt_lm.py <vosk-model> <data-dir> <empty-work-dir>
The new words are made of halves of the model's, and the text follows its unigrams.
"""

import os
import shlex
import sys
from pathlib import Path

import numpy as np
from measure import measure, row

from kaldi_ext.directories.opening import open_chain_dir
from kaldi_ext.steps.adapt_lm.source import read_graph_source

SENTENCE = 12  # words


def write_inputs(model):
    ngrams = read_graph_source(open_chain_dir(model, Path())).ngrams
    random = np.random.default_rng(0)
    long_words = [word for word in ngrams.words if len(word) > 6 and word.isalpha()]
    made_up = (a[:4] + b[-5:] for a, b in random.choice(long_words, (12_000, 2)))
    known = set(ngrams.words)
    new = [word for word in dict.fromkeys(made_up) if word not in known]
    for count in 100, 10_000:
        Path(f"words{count}").write_text("\n".join(new[:count]), encoding="utf-8")
    probs = ngrams.levels[0].probs * [word.isalpha() for word in ngrams.words]
    text = random.choice(ngrams.words, (1_000_000 // SENTENCE, SENTENCE), p=probs / probs.sum())
    Path("text").write_text("\n".join(map(" ".join, text)), encoding="utf-8")


def report(title, command):
    cost = measure(command)
    row(title, f"{cost.seconds:.1f} s", f"{cost.megabytes:.0f} MB")


def main(model, data, work):
    work.mkdir(exist_ok=True)
    os.chdir(work)
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    write_inputs(model)
    os.environ["NUMBA_CACHE_DIR"] = str(work / "kernels")
    Path("original").symlink_to(model)
    for title, name, flags in (
        ("100 words, first run", "first", "--words words100"),
        ("100 words, kernels compiled", "few", "--words words100"),
        ("10,000 words and a million of text", "many", "--words words10000 --text text"),
        ("100 words, static", "static", "--words words100 --static true"),
    ):
        report(title, f"kaldi-ext adapt-lm {flags} original {name}")
    for name in "original", "few", "many", "static":
        command = f"kaldi-ext transcribe {name} {shlex.quote(str(data))} heard_by_{name}"
        report(f"decoding with {name}", f"OMP_NUM_THREADS=1 {command}")


if __name__ == "__main__":
    main(*(Path(argument).resolve() for argument in sys.argv[1:]))
