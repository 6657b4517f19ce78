"""Stand in for your own voice in the Vosk tutorial: write its folders `recordings` and `check`.

Usage: sample_voice.py <prompt-dir> <prompts.txt.gz>
The voice is Allison Smith's, from Asterisk's prompts (CC BY-SA 3.0).
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soundfile
from make_data import prompts

from kaldi_ext.corpora.audio.clips import at_rate, to_int16
from kaldi_ext.corpora.entries import Entry
from kaldi_ext.formats.text import write_lines

MINUTES = {"recordings": 4, "check": 3}
RATE = 16000
PAUSE = np.zeros(RATE // 4, np.int16)


def write_reading(folder: Path, minutes: float, unread: Iterator[Entry]) -> None:
    """One long recording, as if the next prompts were read from a page."""
    pieces = []
    sentences = []
    for utterance in unread:
        samples, rate = soundfile.read(utterance.audio.location, dtype="int16")
        pieces += [to_int16(at_rate(samples, rate, RATE)), PAUSE]
        sentences.append(utterance.text)
        if sum(map(len, pieces)) >= 60 * minutes * RATE:
            break
    folder.mkdir()  # and fail if it exists: it may hold real recordings
    soundfile.write(folder / "reading.wav", np.concatenate(pieces), RATE)
    write_lines(folder / "reading.txt", sentences)


def main(prompt_dir: Path, transcripts: Path) -> None:
    unread = iter(prompts(prompt_dir, transcripts))
    for name, minutes in MINUTES.items():
        write_reading(Path(name), minutes, unread)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
