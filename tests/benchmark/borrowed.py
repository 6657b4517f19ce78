"""The cost of borrowed networks, as docs/performance.md reports it. Run it on a quiet machine.

Usage, in a recipe that has exp/tri3_ali:
  python borrowed.py stage <network> <empty-work-dir> [10]
  python borrowed.py networks <network>...
"""

import os
import shlex
import shutil
import sys
import tempfile
import time
from pathlib import Path

from measure import measure, repeat_jobs, repeat_lines, row

import kaldi_ext as kx
from kaldi_ext.acoustic.encoder.importing import import_network, layer_store
from kaldi_ext.corpora.segments import UtteranceAudio
from kaldi_ext.formats.text import read_map
from kaldi_ext.options.kaldi import BorrowOptions

SAMPLE_SECONDS = 120


def ten_copies(work):
    """Each copy's audio starts a sample later than the last one's, so none is in the cache."""
    data = work / "train10"
    data.mkdir()
    for name, fields in ("feats.scp", 1), ("cmvn.scp", 1), ("utt2spk", 2), ("segments", 1):
        repeat_lines(Path("data/train", name), data / name, fields)
    shutil.copy("data/train/wav.scp", data)
    lines = []
    for key, recording, start, end in map(str.split, (data / "segments").read_text().splitlines()):
        later = float(start) + (1 + int(key.partition("-")[0])) / 8000
        lines.append(f"{key} {recording} {later} {end}\n")
    (data / "segments").write_text("".join(lines))
    alignments = Path(shutil.copytree("exp/tri3_ali", work / "ali10"))
    repeat_jobs(Path("exp/tri3_ali"), alignments, "ali.{}.gz", kx.ALIGNMENT)
    return data, alignments


def stage(network, work, copies="1"):
    """From audio to model on two cores, with an empty cache."""
    work = Path(work)
    work.mkdir(exist_ok=True)
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    os.environ["KALDI_EXT_CACHE"] = str(work / "cache")
    audio = UtteranceAudio(Path("data/train"))
    hours = sum(audio[key].seconds for key in read_map("data/train/utt2spk")) / 3600
    data, alignments = ten_copies(work) if copies == "10" else ("data/train", "exp/tri3_ali")
    paths = shlex.join(map(str, [network, data, "data/lang", alignments, work / "model"]))
    cost = measure(f"kaldi-ext train-tied-posterior --network {paths}")
    row(f"{int(copies) * hours:.2f} hours", f"{cost.seconds:.0f} s", f"{cost.megabytes:.0f} MB")


def networks(*names):
    """All layers of each network on one core, and the disk that one layer takes."""
    audio = UtteranceAudio(Path("data/train"))
    sample = []
    for key in read_map("data/train/utt2spk"):
        if sum(utterance.seconds for utterance in sample) < SAMPLE_SECONDS:
            sample.append(audio[key])
    hours = sum(utterance.seconds for utterance in sample[1:]) / 3600
    for name in names:
        with tempfile.TemporaryDirectory() as scratch:
            os.environ["KALDI_EXT_CACHE"] = scratch
            network = import_network(BorrowOptions(network=name), Path(scratch, "network"))
            store = layer_store(network)
            store.rows(sample[0], network.layers)  # loads it
            started = time.perf_counter()
            for utterance in sample[1:]:
                store.rows(utterance, network.layers)
            minutes = (time.perf_counter() - started) / 60
            files = [store.files(utterance, network.layers) for utterance in sample[1:]]
            layer = sum(paths[len(paths) // 2].stat().st_size for paths in files) / 1e6
            size = sum(path.stat().st_size for path in network.folder.rglob("*.*")) / 1e6
            figures = f"{size:.0f} MB", f"{minutes / hours:.1f} min", f"{layer / hours:.0f} MB"
            row(name, len(network.layers), *figures)


if __name__ == "__main__":
    {"stage": stage, "networks": networks}[sys.argv[1]](*sys.argv[2:])
