"""Usage: teacher_errors.py <teacher> <language> <data>

Prints the errors of the labels that --teacher would give to transcribed speech, and their cost.
"""

import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from kaldi_ext.corpora.speech import Recording, SpeechSource
from kaldi_ext.evaluation.normalising import reference_of
from kaldi_ext.recognition.opening import find_recogniser
from kaldi_ext.runner.workspace import new_directory
from kaldi_ext.scoring.readings import best_reading
from kaldi_ext.scoring.wer import WordErrors, sentence_errors
from kaldi_ext.text.normaliser import Normaliser
from kaldi_ext.training.labelling.labeller import Labeller
from kaldi_ext.training.labelling.store import LabelStore


def error_rate(recordings: list[Recording], texts: list[str], language: str) -> float:
    """A teacher's digits and the like count in the reading that suits the transcript best."""
    spoken = [tuple(Normaliser().words(recording.text)) for recording in recordings]
    normaliser = Normaliser({word for words in spoken for word in words}, language)
    errors = WordErrors()
    for words, text in zip(spoken, texts, strict=True):
        errors += sentence_errors(words, best_reading(reference_of(text, normaliser), words))
    return errors.rate


def main(name: str, language: str, data: str) -> None:
    with TemporaryDirectory() as scratch, new_directory(Path(scratch, "labels")) as space:
        teacher = find_recogniser(name, space.scratch, language)
        started = time.perf_counter()
        items = SpeechSource(Path(data)).read(space.scratch / "audio")
        recordings = [item for item in items if isinstance(item, Recording)]
        labeller = Labeller(teacher, LabelStore(space.scratch / "store"), num_jobs=None)
        labels = labeller.label([item._replace(text="") for item in recordings], space)
        seconds = time.perf_counter() - started
    texts = {recording.clip.path: "" for recording in recordings}  # each has a file of its own
    for label in labels:
        if isinstance(label, Recording):
            texts[label.clip.path] += f" {label.text}"
    rate = error_rate(recordings, list(texts.values()), language)
    print(f"{name}: {rate:.2f}% word errors, in {seconds:.0f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
