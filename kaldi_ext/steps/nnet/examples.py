"""From recordings to training examples on disk, leaving out what cannot be used."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kaldi_ext.arrays import Ints
from kaldi_ext.corpora.audio import Clip, resample
from kaldi_ext.corpora.speech import Item, Recording
from kaldi_ext.corpora.tally import LeftOut
from kaldi_ext.families.chain_model import ChainModel
from kaldi_ext.graphs.lexicon import Transcript
from kaldi_ext.methods.adaptation.training import Example
from kaldi_ext.runner.threads import map_in_threads
from kaldi_ext.steps.nnet.alignment import LONGEST_SECONDS, Aligner, Alignment
from kaldi_ext.text.asides import is_tag
from kaldi_ext.text.normaliser import Normaliser

log = logging.getLogger("kaldi_ext")
UNKNOWN_WORD = "words that the model lacks"
MISMATCH = "speech that does not match its text"
SPEEDS = (100, 90, 110, 80, 120)  # in percent; the first is the speech as it is
# A transcript is wrong if its fit is below a multiple of the median fit, within these bounds.
_MISMATCH_FACTOR = 3.5
_MISMATCH_BOUNDS = (-2.5, -1.5)


class Utterance(NamedTuple):
    name: str
    speaker: str
    clip: Clip
    words: Sequence[str]


class Usable(NamedTuple):
    """An utterance whose example is in the file `path`."""

    utterance: Utterance
    path: Path
    fit: float


@dataclass(frozen=True)
class StoredExamples:
    """Reads an example when it is asked for, so memory does not grow with the speech."""

    paths: Sequence[Path]

    def __len__(self) -> int:
        return len(self.paths)

    def load(self, index: int, version: int) -> Example:
        with np.load(self.paths[index]) as arrays:
            transcript = Transcript(*(arrays[field] for field in Transcript._fields))
            prefix = f"{SPEEDS[version]}:"
            inputs = {n.removeprefix(prefix): arrays[n] for n in arrays if n.startswith(prefix)}
        return Example(inputs, transcript)

    def phones(self) -> Iterator[Ints]:
        """Those of each utterance, as the original model aligned them."""
        for path in self.paths:
            with np.load(path) as arrays:
                yield arrays["phones"]


def _store(path: Path, model: ChainModel, clip: Clip, alignment: Alignment) -> None:
    """The transcript, and the network's inputs at each speed."""
    front_end = model.directory.front_end
    samples = clip.samples(front_end.spectra.rate)
    arrays: dict[str, Any] = alignment.transcript._asdict() | {"phones": alignment.phones}
    for speed in SPEEDS:
        features = front_end.features(resample(samples, speed, 100))
        if not len(features):
            features = front_end.features(samples)
        outputs = np.arange(len(features)) * len(alignment.is_silence) // len(features)
        inputs = front_end.inputs(features, alignment.is_silence[outputs])
        arrays |= {f"{speed}:{name}": frames for name, frames in inputs.items()}
    np.savez(path, **arrays)


def _utterances(
    recording: Recording, vocabulary: Normaliser, aligner: Aligner
) -> Iterator[Utterance | LeftOut]:
    words = vocabulary.words(recording.text)
    words = [word for word in words if word in vocabulary or not is_tag(word)]
    if not words:
        yield LeftOut(recording.name, "empty transcript")
        return
    if recording.clip.seconds <= LONGEST_SECONDS:
        yield Utterance(recording.name, recording.speaker, recording.clip, words)
        return
    for clip, spoken in aligner.cut(recording.clip, words):
        start = (clip.first - recording.clip.first) / clip.rate
        name = f"{recording.name} at {start:.2f} s"
        if spoken and clip.seconds:
            yield Utterance(name, recording.speaker, clip, spoken)
        elif spoken:
            yield LeftOut(name, "text that was not found in its recording", " ".join(spoken))
        elif clip.seconds >= 1:
            yield LeftOut(name, "pause, or speech without text", f"{clip.seconds:.1f} s")


def _without_mismatches(usable: Sequence[Usable]) -> tuple[list[Usable], list[LeftOut]]:
    if not usable:
        return [], []
    median = np.median([item.fit for item in usable])
    threshold = np.clip(_MISMATCH_FACTOR * median, *_MISMATCH_BOUNDS)
    left_out = [
        LeftOut(item.utterance.name, MISMATCH, " ".join(item.utterance.words))
        for item in usable
        if item.fit < threshold
    ]
    return [item for item in usable if item.fit >= threshold], left_out


def prepare_examples(
    model: ChainModel, aligner: Aligner, items: Sequence[Item], directory: Path
) -> tuple[list[Usable], list[LeftOut]]:
    """Cut and check the recordings, and write an example of each utterance into `directory`."""
    directory.mkdir(exist_ok=True)
    vocabulary = Normaliser(model.word_ids)

    def check(utterance: Utterance, path: Path) -> Usable | LeftOut:
        if unknown := [word for word in utterance.words if word not in vocabulary]:
            return LeftOut(utterance.name, UNKNOWN_WORD, " ".join(unknown))
        alignment = aligner.align(utterance.clip, utterance.words)
        if alignment is None:
            return LeftOut(utterance.name, MISMATCH, " ".join(utterance.words))
        _store(path, model, utterance.clip, alignment)
        return Usable(utterance, path, alignment.fit)

    def prepare(number: int) -> Iterable[Usable | LeftOut]:
        item = items[number]
        if isinstance(item, LeftOut):
            return [item]
        return [
            part if isinstance(part, LeftOut) else check(part, directory / f"{number}.{piece}.npz")
            for piece, part in enumerate(_utterances(item, vocabulary, aligner))
        ]

    results = [
        result
        for results in map_in_threads(prepare, range(len(items)), "checking recordings")
        for result in results
    ]
    usable, mismatches = _without_mismatches([r for r in results if isinstance(r, Usable)])
    return usable, [r for r in results if isinstance(r, LeftOut)] + mismatches
