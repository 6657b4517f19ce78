"""Time and memory of train-nnet behind whisper-small, on two cores. Run it on a quiet machine.

Usage: python tests/benchmark/encoder.py <data> <work-dir> [part...]

<data> holds train and dev, from egs/field_speech. The parts are frozen, tuned, transcribe and
growth. Each training starts with an empty cache.
"""

import os
import shlex
import shutil
import sys
from pathlib import Path

from copies import write_ten_copies
from measure import measure, row

DONOR = "openai/whisper-small"
LANGUAGE = "es"  # Whisper must be given one, and Spanish is nearest in its spelling
RATE = 16000


def report(title, *words):
    cost = measure(shlex.join(map(str, words)))
    times = f"{cost.seconds:.0f} s", f"{cost.processor_seconds:.0f} s of processor time"
    row(title, *times, f"{cost.megabytes:.0f} MB")


def train(title, speech, model, *options):
    shutil.rmtree("cache", ignore_errors=True)
    command = "env", "KALDI_EXT_CACHE=cache", "kaldi-ext", "train-nnet"
    report(title, *command, *options, DONOR, speech, model)


def join_recordings(speech, target):
    """One recording, so that Whisper need not pad each clip to 30 seconds."""
    import numpy as np
    import soundfile

    from kaldi_ext.corpora.speech import SpeechSource
    from kaldi_ext.corpora.tally import split_left_out

    recordings, _ = split_left_out(SpeechSource(speech).read(Path("audio")))
    samples = np.concatenate([item.clip.samples(RATE) for item in recordings])
    soundfile.write(target, samples / 32768, RATE)


def faster_whisper(folder, recording):
    """Its quickest usual setting: 8-bit weights, and a greedy search that never tries again."""
    import soundfile
    from faster_whisper import WhisperModel

    model = WhisperModel(folder, "cpu", compute_type="int8", cpu_threads=2)
    samples, _ = soundfile.read(recording, dtype="float32")
    quick = {"beam_size": 1, "temperature": 0, "condition_on_previous_text": False}
    segments, _ = model.transcribe(samples, language=LANGUAGE, **quick)
    print(*(segment.text for segment in segments))


def compare_transcribing(speech):
    from ctranslate2.converters import TransformersConverter

    join_recordings(speech, "joined.wav")
    converter = TransformersConverter(DONOR, copy_files=["tokenizer.json"])
    converter.convert("converted", quantization="int8", force=True)
    report("faster-whisper", sys.executable, __file__, "--peer", "converted", "joined.wav")
    report("transcribe", "kaldi-ext", "transcribe", "tuned", "joined.wav", "transcripts")


def main(data, work, parts):
    work.mkdir(exist_ok=True)
    os.chdir(work)
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    if "frozen" in parts:
        train("frozen", data / "train", "frozen", f"--dev-data={data / 'dev'}", "--tuned-blocks=0")
    if "tuned" in parts:
        train("tuned", data / "train", "tuned", f"--dev-data={data / 'dev'}")
    if "transcribe" in parts:
        compare_transcribing(data / "dev")
    if "growth" in parts:
        write_ten_copies(data / "dev", Path("copies"))
        train("dev, an epoch", data / "dev", "small", "--epochs=1")
        train("ten times as much", "copies", "large", "--epochs=1")


if __name__ == "__main__":
    if sys.argv[1] == "--peer":
        faster_whisper(*sys.argv[2:])
    else:
        paths = (Path(argument).resolve() for argument in sys.argv[1:3])
        main(*paths, sys.argv[3:] or ["frozen", "tuned", "transcribe", "growth"])
