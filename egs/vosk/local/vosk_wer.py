"""Word errors of Vosk models, by stock Vosk. p is the paired test against the first model.

Usage: vosk_wer.py <data-dir> <model-dir>...
Each model's words are kept in <data-dir>/heard, and are not decoded again.
"""

import json
import subprocess
import sys
from pathlib import Path

import soundfile
import vosk

from kaldi_ext.formats.text import read_map, read_word_lists, write_lines
from kaldi_ext.scoring.verdict import judge

RATE = 16000
BLOCK_BYTES = 8000


def read_audio(path: str) -> bytes:
    """Other rates are converted by the program ffmpeg, as Vosk's users convert them."""
    samples, rate = soundfile.read(path, dtype="int16")
    if rate == RATE:
        return samples.tobytes()
    command = ["ffmpeg", "-loglevel", "error", "-i", path, "-ar", str(RATE), "-f", "s16le", "-"]
    return subprocess.check_output(command, stdin=subprocess.DEVNULL)


def decode(model_dir: Path, recordings: dict[str, str]) -> list[str]:
    """A line of Kaldi's `text` for each recording."""
    vosk.SetLogLevel(-1)
    recogniser = vosk.KaldiRecognizer(vosk.Model(str(model_dir)), RATE)
    lines = []
    for name, path in recordings.items():
        results = []
        audio = read_audio(path)
        for first in range(0, len(audio), BLOCK_BYTES):
            if recogniser.AcceptWaveform(audio[first : first + BLOCK_BYTES]):
                results.append(recogniser.Result())
        results.append(recogniser.FinalResult())
        lines.append(" ".join([name, *(json.loads(result)["text"] for result in results)]))
    return lines


def heard_by(model_dir: Path, data: Path) -> dict[str, list[str]]:
    path = data / "heard" / model_dir.name
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        write_lines(path, decode(model_dir, read_map(data / "wav.scp")))
    return read_word_lists(path)


def main(data: Path, *model_dirs: Path) -> None:
    texts = read_word_lists(data / "text")
    references = {name: [word.lower() for word in words] for name, words in texts.items()}
    first = heard_by(model_dirs[0], data)
    print(f"{data}: {sum(map(len, references.values()))} words")
    print(f"{'model':24}    WER    sub    del    ins      p")
    for model_dir in model_dirs:
        verdict = judge(references, first, heard_by(model_dir, data))
        errors = verdict.after
        print(
            f"{model_dir.name:24} {errors.rate:6.2f} {errors.substitutions:6} {errors.deletions:6}"
            f" {errors.insertions:6} {verdict.p_value:6.3f}"
        )


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
