"""Write the CTC log-posteriors of wav2vec2-base-960h, and its own greedy transcripts.

Usage: wav2vec2_posteriors.py <bfloat16: true|false> <data-dir> <out-prefix>
"""

import sys
from pathlib import Path

import soundfile
import torch
from transformers import Wav2Vec2ForCTC, Wav2Vec2Processor

import kaldi_ext as kx

MODEL = "facebook/wav2vec2-base-960h"


def main(bfloat16: bool, data: Path, prefix: str) -> None:
    processor, network = (
        Wav2Vec2Processor.from_pretrained(MODEL),
        Wav2Vec2ForCTC.from_pretrained(MODEL),
    )
    network.eval().to(torch.bfloat16 if bfloat16 else torch.float32)
    wavs = dict(line.split(maxsplit=1) for line in (data / "wav.scp").read_text().splitlines())
    with (
        kx.write_table(f"ark,scp:{prefix}.ark,{prefix}.scp", kx.MATRIX) as write,
        open(f"{prefix}.greedy", "w") as greedy,
        torch.inference_mode(),
    ):
        for line in (data / "segments").read_text().splitlines():
            key, recording, *_ = line.split()  # in AN4, an utterance is a whole recording
            samples, rate = soundfile.read(wavs[recording])
            inputs = processor(samples, sampling_rate=rate, return_tensors="pt").input_values
            logits = network(inputs.to(network.dtype)).logits[0].float()
            write(key, logits.log_softmax(-1).numpy())
            print(key, processor.decode(logits.argmax(-1)), file=greedy)


if __name__ == "__main__":
    main(sys.argv[1] == "true", Path(sys.argv[2]), sys.argv[3])
