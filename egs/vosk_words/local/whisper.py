"""Print what whisper-small hears in every sixth clip, prompted with the names, as Kaldi's `text`.

Usage: whisper.py <names> <data-dir>
"""

import sys
from pathlib import Path

import soundfile
from transformers import WhisperForConditionalGeneration, WhisperProcessor

from kaldi_ext.formats.text import read_script
from kaldi_ext.text.normaliser import Normaliser

MODEL = "openai/whisper-small"
STEP = 6  # it pays for 30 seconds, however short a clip is

if __name__ == "__main__":
    names, data = map(Path, sys.argv[1:])
    processor = WhisperProcessor.from_pretrained(MODEL)
    model = WhisperForConditionalGeneration.from_pretrained(MODEL).float()
    prompt = processor.get_prompt_ids(", ".join(names.read_text().splitlines()), "pt")
    for name, path in list(read_script(data / "wav.scp").items())[::STEP]:
        samples, rate = soundfile.read(path)
        features = processor(samples, sampling_rate=rate, return_tensors="pt").input_features
        tokens = model.generate(features, prompt_ids=prompt, language="en", max_new_tokens=24)
        text = processor.decode(tokens[0], skip_special_tokens=True)
        print(name, *Normaliser().words(text), flush=True)
