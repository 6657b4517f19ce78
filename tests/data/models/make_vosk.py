"""Store what the commands on Vosk folders write: word pieces, a teacher's labels and transcripts.

All of it comes from the made-up speech of voices.py. Run it with the release that is to be pinned,
and that release's tests/ on the PYTHONPATH: make_vosk.py <scratch-dir> <archive.tar.xz>
"""

import os
import sys
import tarfile
from contextlib import chdir
from itertools import product
from pathlib import Path

import voices
from chain_models import NEW_VOICE, unpack_recipe
from make import run


def write_inputs():
    voices.write_folder(Path("speech"), 34, seed=1, formant_scale=NEW_VOICE)
    voices.write_folder(Path("new_speech"), 3, seed=50, formant_scale=NEW_VOICE)
    rare_words = list(map("".join, product("lmnrv", "aeiou", "lmnrv", "aeiou")))[::7]
    Path("text.txt").write_text("\n".join(rare_words))
    # Audio that comes from a pipe is copied beside its labels.
    piped = voices.write_folder(Path("piped"), 3, seed=20)
    pipes = (f"{path.stem} cat {path} |\n" for path in sorted(piped.glob("*.wav")))
    (piped / "wav.scp").write_text("".join(pipes))


if __name__ == "__main__":
    scratch, target = (Path(name).absolute() for name in sys.argv[1:])
    os.environ["KALDI_EXT_CACHE"] = str(scratch / "cache")
    sys.argv = ["kaldi-ext"]  # it goes into each model's record
    with chdir(unpack_recipe(scratch)):
        write_inputs()
        run("train-nnet --text text.txt --verdict false vosk speech stored/pieces")
        run("transcribe --format json stored/pieces new_speech stored/transcripts")
        quick = "--layers output --epochs 1 --verdict false"
        run(f"adapt-nnet --teacher vosk {quick} vosk piped stored/taught")
        record = Path("stored/taught/adaptation/summary.json")
        record.write_text(record.read_text().replace(str(scratch), "/home/anna"))
        with tarfile.open(target, "w:xz") as archive:
            archive.add("stored")
