"""Whisper's and CTC's word times against those of `transcribe --align true`, on the same words.

Usage: python tests/benchmark/word_times.py <vosk-model> <librispeech-part> dev|test [teacher...]

It takes one utterance from each speaker of a part such as train-clean-5. The costs in
word_boundaries.py were chosen on the first eight, dev. The next sixteen are test.
"""

import sys
from pathlib import Path

import numpy as np
import soundfile

from kaldi_ext.acoustic.chain_model import ChainModel
from kaldi_ext.acoustic.lexicon import read_model_lexicon
from kaldi_ext.alignment.aligner import Aligner
from kaldi_ext.corpora.audio.clips import store
from kaldi_ext.directories.opening import open_chain_dir
from kaldi_ext.recognition.opening import find_recogniser
from kaldi_ext.recognition.recogniser import recognise
from kaldi_ext.runner.stopping import temporary_folder
from kaldi_ext.text.normaliser import Normaliser

TEACHERS = "openai/whisper-tiny", "facebook/wav2vec2-base-960h"
SPEAKERS = {"dev": slice(0, 8), "test": slice(8, 24)}
TOLERANCE_MS = 100


def read_clips(part, speakers, scratch):
    for speaker in sorted(part.glob("*/"))[speakers]:
        samples, rate = soundfile.read(sorted(speaker.glob("*/*.flac"))[1], dtype="float32")
        yield store(samples, rate, scratch / speaker.name)


def errors_in_ms(heard, clips, model):
    """(words, 2): of each start and each end."""
    lexicon = read_model_lexicon(model.directory, model.transitions)
    aligner, normaliser = Aligner(model, lexicon), Normaliser(lexicon.word_ids, "en")
    errors = []
    for clip, words in zip(clips, heard, strict=True):
        aligned = aligner.time_words(clip, normaliser.slots(" ".join(x.text for x in words)))
        errors += [(x.start - y.start, x.end - y.end) for x, y in zip(words, aligned, strict=True)]
    return np.abs(np.round(1000 * np.array(errors)))


def main(vosk_model, part, speakers, *names):
    with temporary_folder() as scratch:
        model = ChainModel.load(open_chain_dir(Path(vosk_model), scratch))
        clips = list(read_clips(Path(part), SPEAKERS[speakers], scratch))
        print(f"{sum(clip.seconds for clip in clips):.0f} s of speech")
        for name in names or TEACHERS:
            words = recognise(find_recogniser(name, scratch, "en"), clips)
            errors = errors_in_ms(words, clips, model)
            is_near = errors <= TOLERANCE_MS
            starts, ends = is_near.mean(axis=0)
            print(
                f"{name}: {len(errors)} words. Within {TOLERANCE_MS} ms: starts {starts:.1%},"
                f" ends {ends:.1%}, both {is_near.all(axis=1).mean():.1%}."
                f" Median error {np.median(errors):.0f} ms",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
