"""Print what whisper-small hears in every sixth clip, prompted with the names, as Kaldi's `text`.

It pays for 30 seconds however short a clip is, so it hears four clips at a time. Its words are
dealt out to them by an alignment with their transcripts.

Usage: whisper.py <names> <data-dir>
"""

import sys
from pathlib import Path

import numpy as np
import soundfile
from kaldialign import align
from transformers import WhisperForConditionalGeneration, WhisperProcessor

from kaldi_ext.formats.text import read_script, read_word_lists
from kaldi_ext.text.normaliser import Normaliser

MODEL = "openai/whisper-small"
STEP = 6
TOGETHER = 4  # the prompt leaves room for few words
RATE = 16000


def dealt_out(references: list[list[str]], heard: list[str]) -> list[list[str]]:
    owners = [number for number, words in enumerate(references) for _ in words]
    shares: list[list[str]] = [[] for _ in references]
    place = 0
    for said, got in align([word for words in references for word in words], heard, "*"):
        if said != "*":
            place += 1
        if got != "*":
            shares[owners[max(place - 1, 0)]].append(got)
    return shares


if __name__ == "__main__":
    names, data = map(Path, sys.argv[1:])
    processor = WhisperProcessor.from_pretrained(MODEL)
    model = WhisperForConditionalGeneration.from_pretrained(MODEL).float()
    prompt = processor.get_prompt_ids(", ".join(names.read_text().splitlines()), "pt")
    paths = read_script(data / "wav.scp")
    texts = read_word_lists(data / "text")
    chosen = list(paths)[::STEP]
    for first in range(0, len(chosen), TOGETHER):
        clips = chosen[first : first + TOGETHER]
        samples = np.concatenate([soundfile.read(paths[clip])[0] for clip in clips])
        features = processor(samples, sampling_rate=RATE, return_tensors="pt").input_features
        tokens = model.generate(features, prompt_ids=prompt, language="en", max_new_tokens=44)
        heard = Normaliser().words(processor.decode(tokens[0], skip_special_tokens=True))
        for clip, words in zip(clips, dealt_out([texts[c] for c in clips], heard), strict=True):
            print(clip, *words, flush=True)
