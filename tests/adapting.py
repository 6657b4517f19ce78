"""What the tests of `adapt-nnet` share."""

import csv
import json
from pathlib import Path

import numpy as np
import voices
import vosk
from chain_models import NEW_VOICE

from kaldi_ext.scoring.wer import sentence_errors

QUICK = "adapt-nnet --layers all --epochs 1 --verdict false"


def rows_of(path):
    with open(path, newline="", encoding="utf-8") as table:
        return list(csv.reader(table, delimiter="\t"))


def left_out(folder):
    return rows_of(f"{folder}.report/left_out.tsv")


def summary_of(folder):
    return json.loads(Path(f"{folder}.report/summary.json").read_text())


def vosk_error_rate(folder):
    """By stock Vosk alone, on other sentences of the new voice."""
    vosk.SetLogLevel(-1)
    recogniser = vosk.KaldiRecognizer(vosk.Model(str(folder)), voices.RATE)
    counts = []
    for words, samples in voices.sentences(20, 99, NEW_VOICE):
        recogniser.AcceptWaveform((samples * 32768).astype(np.int16).tobytes())
        counts.append(sentence_errors(words, json.loads(recogniser.FinalResult())["text"].split()))
    return sum(counts[1:], counts[0]).rate
