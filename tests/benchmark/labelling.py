"""Labelling by whisper-small against plain transformers, on two cores. Run it on a quiet machine.

Usage: python tests/benchmark/labelling.py <data-dir> <ten-times-as-much> <work-dir> [run...]

The runs are ours and plain, and for memory once and ten, by whisper-tiny. Plain transformers gets
the clips joined to fill its windows too.
"""

import os
import re
import shlex
import sys
import time
from pathlib import Path

from measure import measure, row

MODEL = "openai/whisper-small"
TINY_MODEL = "openai/whisper-tiny"
COMMON = Path(__file__).resolve().parents[2] / "egs/common"
RATE = 16000
WINDOW_SECONDS = 30


def plain(data):
    """Prints its errors and its seconds, as teacher_errors.py does."""
    import numpy as np
    import torch
    from transformers import WhisperForConditionalGeneration, WhisperProcessor

    from kaldi_ext.corpora.speech import SpeechSource

    sys.path.append(str(COMMON))
    from teacher_errors import error_rate

    started = time.perf_counter()
    processor = WhisperProcessor.from_pretrained(MODEL)
    model = WhisperForConditionalGeneration.from_pretrained(MODEL, dtype=torch.float32)
    windows = [[]]
    for recording in SpeechSource(data).read(Path("audio")):
        if sum(item.clip.seconds for item in [*windows[-1], recording]) > WINDOW_SECONDS:
            windows.append([])
        windows[-1].append(recording)
    texts = []
    for window in windows:
        samples = np.concatenate([item.clip.samples(RATE) for item in window]) / 32768
        features = processor(samples, sampling_rate=RATE, return_tensors="pt").input_features
        tokens = model.generate(features, language="en", max_new_tokens=224)
        texts.append(processor.decode(tokens[0], skip_special_tokens=True))
    seconds = time.perf_counter() - started
    joined = [own[0]._replace(text=" ".join(item.text for item in own)) for own in windows]
    print(f"{error_rate(joined, texts, 'en'):.2f}% word errors, in {seconds:.0f} s")


def main(data, more_data, work, runs):
    work.mkdir(exist_ok=True)
    os.chdir(work)
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    ours = [sys.executable, COMMON / "teacher_errors.py"]
    commands = {
        "ours": [*ours, MODEL, "en", data],
        "plain": [sys.executable, __file__, data],
        "once": [*ours, TINY_MODEL, "en", data],
        "ten": [*ours, TINY_MODEL, "en", more_data],
    }
    for run in runs or commands:
        cost = measure(shlex.join(map(str, commands[run])))
        result = re.findall(r"\S+ word errors.*", Path("benchmark.log").read_text())[-1]
        row(run, result, f"{cost.megabytes:.0f} MB")


if __name__ == "__main__":
    paths = [Path(argument).resolve() for argument in sys.argv[1:4]]
    if len(paths) == 1:
        plain(*paths)
    else:
        main(*paths, sys.argv[4:])
