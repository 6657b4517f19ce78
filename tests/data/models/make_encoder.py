"""Store an encoder model with each kind of top, and the scores that each gives for one recording.

Their networks are tiny and random, and learn from the made-up speech of voices.py. Run it with the
release that is to be pinned, and that release's tests/ on the PYTHONPATH:
make_encoder.py <scratch-dir> <archive.tar.xz>
"""

import os
import sys
import tarfile
from contextlib import chdir
from pathlib import Path
from unittest import mock

import ctc_models
import numpy as np
import safetensors.numpy
import soundfile
import voices
from encoder_models import save_hearing_whisper
from make import run

from kaldi_ext.acoustic.encoder import hub


def coarsen(path):
    """Round each matrix to a few levels, so that the archive is small."""
    weights = safetensors.numpy.load_file(path)
    for name, values in weights.items():
        if values.ndim > 1 and values.size and values.std():
            step = 2 ** np.floor(np.log2(values.std()))
            weights[name] = (np.round(values / step) * step + 0).astype(values.dtype)
    safetensors.numpy.save_file(weights, path, {"format": "pt"})


if __name__ == "__main__":
    scratch, target = (Path(name).absolute() for name in sys.argv[1:])
    os.environ["KALDI_EXT_CACHE"] = str(scratch / "cache")
    scratch.mkdir()
    with chdir(scratch), mock.patch.object(hub, "has_quick_bfloat16", return_value=False):
        save_hearing_whisper("whisper")
        coarsen("whisper/model.safetensors")
        voices.write_folder(Path("speech"), 40, seed=1)
        run("train-nnet --layer 2 --tuned-blocks 1 whisper speech stored/convolutional")
        coarsen("stored/convolutional/top.safetensors")

        ctc_models.save_ctc_reader(Path("reader"))
        ctc_models.write_speech(Path("paused"), 24, seed=1)
        run("adapt-nnet --verdict false --prevent-forgetting false reader paused stored/ctc")

        Path("stored/speech").mkdir()
        samples = voices.speak(["malo", "unir"], np.random.default_rng(0), pause_share=1)
        soundfile.write("stored/speech/talk.wav", samples, voices.RATE)
        Path("stored/speech/talk.txt").write_text("malo unir\n")
        run("prepare stored/speech data")
        for name in "convolutional", "ctc":
            run(f"compute-feats data stored/{name} ark:rows")
            run(f"compute-likes stored/{name} ark:rows ark:stored/{name}.likes")
        with tarfile.open(target, "w:xz") as archive:
            archive.add("stored", filter=lambda x: None if x.name.endswith(".report") else x)
