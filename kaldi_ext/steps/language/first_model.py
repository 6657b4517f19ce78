"""The donor's hidden layers under a new output layer, trained from a flat start."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.audio import Clip
from kaldi_ext.corpora.speech import Recording
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.families.chain_model import ChainModel
from kaldi_ext.formats.nnet3_model import NnetFile
from kaldi_ext.methods.flat_start.first_layer import Spelled, train_first_layer
from kaldi_ext.nnet3.bottleneck import SplitNetwork
from kaldi_ext.nnet3.components import BIAS_FIELD, MATRIX_FIELD
from kaldi_ext.nnet3.utterances import run_whole
from kaldi_ext.runner.threads import map_in_threads
from kaldi_ext.steps.language.folder import NewModel
from kaldi_ext.steps.language.sounds import Pronouncer, SoundSystem, looseness
from kaldi_ext.steps.language.transcribed import LONGEST_SECONDS
from kaldi_ext.text.normaliser import Normaliser

_MOST_SECONDS = 20 * 60  # whose activations are held in memory
_MOST_SOUNDS = 400


class _Sentence(NamedTuple):
    clip: Clip
    words: Sequence[str]


def sound_system_of(
    speech: Sequence[Recording], normaliser: Normaliser, pronounce: Pronouncer, source: str
) -> SoundSystem:
    transcripts = [list(filter(pronounce, normaliser.words(item.text))) for item in speech]
    sounds = {sound for words in transcripts for word in words for sound in pronounce(word)[0]}
    if not 0 < len(sounds) <= _MOST_SOUNDS:
        raise KaldiExtError(
            f"{source}: its words have {len(sounds)} different sounds or letters, and 1 to"
            f" {_MOST_SOUNDS} can be learnt: give their sounds in --letters or --lexicon"
        )
    return SoundSystem(pronounce, list(filter(None, transcripts)))


def _sample(speech: Sequence[_Sentence], seed: int) -> list[_Sentence]:
    shuffled = [speech[index] for index in np.random.default_rng(seed).permutation(len(speech))]
    ends = np.cumsum([item.clip.seconds for item in shuffled])
    return shuffled[: np.searchsorted(ends, _MOST_SECONDS) + 1]


def _ties(system: SoundSystem) -> Floats:
    """(sounds, variables): a sound follows its base, and leaves it as far as its count allows."""
    by_base = np.eye(system.bases.max() + 1)[system.bases]
    shares_base = by_base.sum(axis=0)[system.bases] > 1
    own = np.diag(looseness(system.counts))[:, shares_base]
    return np.hstack([by_base, own])


def _first_network(
    donor: ChainModel, system: SoundSystem, speech: Sequence[_Sentence], seed: int
) -> NnetFile:
    """All contexts of a sound have the same rows."""
    network = SplitNetwork.of(donor.file.nnet, donor.directory.subsampling)
    front_end = donor.front_end

    def spelled(item: _Sentence) -> Spelled:
        features = front_end.features(item.clip.samples(front_end.spectra.rate))
        activations = run_whole(network.below, front_end.inputs(features))
        return Spelled(activations, system.spelled(item.words))

    sample = list(map_in_threads(spelled, _sample(speech, seed), "running the donor"))
    rows = train_first_layer(sample, _ties(system), seed)
    rows = rows[system.biphones.by_pdf(system.biphones.sounds)]
    matrix_field = MATRIX_FIELD[donor.file.nnet.components[network.top].kind]
    layer = {(network.top, matrix_field): rows[:, :-1], (network.top, BIAS_FIELD): rows[:, -1]}
    file = donor.file.without_unused_nodes().with_parameters(layer)
    return file.with_transitions(system.biphones.transitions)


def write_first_model(
    folder: Path,
    donor: ChainModel,
    system: SoundSystem,
    speech: Sequence[Recording],
    normaliser: Normaliser,
    seed: int,
) -> None:
    """It learns from the short utterances."""
    sentences = [
        _Sentence(item.clip, words)
        for item in speech
        if (words := normaliser.words(item.text))
        and all(map(system.pronunciations, words))
        and len(words) * donor.output_seconds < item.clip.seconds <= LONGEST_SECONDS
    ]
    if not sentences:
        raise KaldiExtError(
            "each short utterance has a digit or a sign, or too much text: give --language for"
            " numbers, or --letters"
        )
    model = NewModel(donor.directory, system, _first_network(donor, system, sentences, seed))
    model.write_for_aligning(folder, speech, normaliser)
