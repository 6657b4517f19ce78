"""Usage: score.py <ctc-model> <data> <model-dir>...

Scores the CTC model greedily, and then each folder that was made of it, with p against the row
before. Unlike `evaluate`, it computes their frozen layers only once, and keeps them in the cache.
"""

import sys
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory

from kaldi_ext.acoustic.loading import load_acoustic_model
from kaldi_ext.corpora.speech import Recording, SpeechSource
from kaldi_ext.directories.opening import open_recogniser_dir
from kaldi_ext.evaluation.normalising import reference_of
from kaldi_ext.evaluation.speech import read_scored_speech
from kaldi_ext.options.speech import SpeechOptions
from kaldi_ext.recognition.encoder import LoadedSpec
from kaldi_ext.recognition.recogniser import recognise
from kaldi_ext.report.table import p_clause
from kaldi_ext.scoring.verdict import Scorecard, judge
from kaldi_ext.steps.adapt_ctc.model import CtcModel
from kaldi_ext.steps.adapt_ctc.opening import import_ctc_model
from kaldi_ext.text.normaliser import Normaliser


def read_greedily(original: CtcModel, speech: list[Recording]) -> list[list[str]]:
    symbols = ["", " ", *original.lexicon.letters]
    front_end = original.acoustic_model().front_end
    rows = (front_end.compute(item.clip.samples(front_end.rate)) for item in speech)
    paths = (own[:, : len(symbols)].argmax(axis=1) for own in rows)
    return ["".join(symbols[best] for best, _ in groupby(path)).split() for path in paths]


def search(original: CtcModel, folder: Path, speech: list[Recording]) -> list[list[str]]:
    directory = open_recogniser_dir(folder, Path())
    model = load_acoustic_model(directory)
    model = replace(model, front_end=replace(model.front_end, cached_rows=original.cached.rows))
    results = recognise(LoadedSpec(model, directory.graph), [item.clip for item in speech])
    return [[word.text for word in words] for words in results]


def main(name: str, data: str, *folders: str) -> None:
    normaliser = Normaliser()
    with TemporaryDirectory() as scratch:
        original = import_ctc_model(name, "", Path(scratch))
        source = SpeechSource(Path(data), SpeechOptions())
        speech = read_scored_speech(source, normaliser, Path(scratch, "audio")).recordings
        references = {item.name: reference_of(item.text, normaliser) for item in speech}

        def scored(words: list[list[str]]) -> Scorecard:
            return Scorecard(references, dict(zip(references, words, strict=True)))

        before = scored(read_greedily(original, speech))
        print(f"{data}: greedy {before.total.rate:.2f}% of {before.total.words} words", flush=True)
        for folder in folders:
            card = scored(search(original, Path(folder), speech))
            clause = p_clause(judge([before, card])[1])
            print(f"{data}: {folder} {card.total.rate:.2f}% ({clause})", flush=True)
            before = card


if __name__ == "__main__":
    main(*sys.argv[1:])
