"""The donor's hidden layers under a new output layer, trained from a flat start."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.loading import without_augmented
from kaldi_ext.corpora.speech import Recording
from kaldi_ext.errors import KaldiExtError
from kaldi_ext.methods.flat_start.first_layer import (
    FlatStartUtterance,
    held_out_objective,
    train_first_layer,
)
from kaldi_ext.methods.flat_start.text_check import cross_validated_wins, own_text_wins
from kaldi_ext.runner.threads import map_in_threads
from kaldi_ext.steps.train_nnet.new_model import Donor, NewModel
from kaldi_ext.steps.train_nnet.phone_inventory import PhoneInventory, Pronouncer, looseness
from kaldi_ext.steps.train_nnet.slips import MismatchedTextError
from kaldi_ext.steps.train_nnet.transcribed import LONGEST_SECONDS
from kaldi_ext.text.normaliser import Normaliser

_MOST_SECONDS = 20 * 60  # whose activations are held in memory
_MOST_SOUNDS = 400
_LEAST_WINS = 0.75  # halfway between chance and true transcripts
_FEWEST_TELLING_UTTERANCES = 3
_MOST_DEV_UTTERANCES = 60


class _Sentence(NamedTuple):
    recording: Recording
    words: Sequence[str]


def phone_inventory_of(
    speech: Sequence[Recording], normaliser: Normaliser, pronounce: Pronouncer, source: str
) -> PhoneInventory:
    transcripts = [list(filter(pronounce, normaliser.words(item.text))) for item in speech]
    sounds = {sound for words in transcripts for word in words for sound in pronounce(word)[0]}
    if not 0 < len(sounds) <= _MOST_SOUNDS:
        raise KaldiExtError(
            f"{source}: its words have {len(sounds)} different sounds or letters, and 1 to"
            f" {_MOST_SOUNDS} can be learnt: give their sounds in --letters or --lexicon"
        )
    return PhoneInventory(pronounce, list(filter(None, transcripts)))


def _sample(
    speech: Sequence[_Sentence], seed: int, seconds: float = _MOST_SECONDS
) -> list[_Sentence]:
    shuffled = [speech[index] for index in np.random.default_rng(seed).permutation(len(speech))]
    ends = np.cumsum([item.recording.clip.seconds for item in shuffled])
    return shuffled[: np.searchsorted(ends, seconds) + 1]


def _ties(phones: PhoneInventory) -> Floats:
    """The (sounds, variables) ties: a sound leaves its base as far as its count allows."""
    by_base = np.eye(phones.bases.max() + 1)[phones.bases]
    shares_base = by_base.sum(axis=0)[phones.bases] > 1
    own = np.diag(looseness(phones.counts))[:, shares_base]
    return np.hstack([by_base, own])


def _refuse_foreign_text(source: str, wins: Floats) -> None:
    """Fail if the transcripts do not fit their speech. wins: as from `own_text_wins`."""
    if len(wins) >= _FEWEST_TELLING_UTTERANCES and wins.mean() < _LEAST_WINS:
        raise MismatchedTextError(
            f"{source}: the transcripts do not belong to the speech, or a large part does not. An"
            f" utterance fits its own better than another's in {wins.mean():.0%} of the trials,"
            " and chance gives 50%: check that each stands beside its own recording"
        )


class FlatStart(NamedTuple):
    """The flat start: a new output layer over the donor's hidden layers, which stay fixed."""

    donor: Donor
    phones: PhoneInventory
    normaliser: Normaliser
    seed: int

    def train(
        self, speech: Sequence[Recording], source: str, dev: Sequence[Recording] = ()
    ) -> Floats:
        """Train the output layer's rows on the short utterances, and refuse mismatched text."""
        sentences = self._sentences(speech)
        if not sentences:
            raise KaldiExtError(
                "each short utterance has a digit or a sign, or too much text: give --language for"
                " numbers, or --letters"
            )
        sample = _sample(sentences, self.seed)
        spelled = self._spelled(sample)
        ties = _ties(self.phones)
        # A layer that has learnt a wrong text would know it again in a copy of the utterance.
        originals = set(without_augmented([item.recording for item in sample]))
        distinct = [
            x for x, item in zip(spelled, sample, strict=True) if item.recording in originals
        ]
        _refuse_foreign_text(source, cross_validated_wins(distinct, ties, self.seed))

        rows = train_first_layer(spelled, ties, self.seed)
        tests = self._spelled(_sample(self._sentences(dev), self.seed)[:_MOST_DEV_UTTERANCES])
        texts = [item.words for item in (*tests, *spelled)]
        _refuse_foreign_text("--dev-data", own_text_wins(rows, tests, texts))
        return rows

    def model(self, rows: Floats) -> NewModel:
        """The first model, with the rows from `train`, which all contexts of a sound share."""
        biphones = self.phones.biphones
        return self.donor.first_model(self.phones, rows[biphones.by_pdf(biphones.sounds)])

    def sample(self, speech: Sequence[Recording], seconds: float) -> list[Recording]:
        """A random part of the utterances that a flat start can learn from, with no copies."""
        sentences = self._sentences(without_augmented(speech))
        return [item.recording for item in _sample(sentences, self.seed, seconds)]

    def held_out_objective(self, sample: Sequence[Recording]) -> float:
        """How well the donor's activations tell the sounds apart, in speech from `sample`."""
        spelled = self._spelled(self._sentences(sample))
        return held_out_objective(spelled, _ties(self.phones), self.seed)

    def _sentences(self, speech: Sequence[Recording]) -> list[_Sentence]:
        """The short utterances whose words can all be said."""
        return [
            _Sentence(item, words)
            for item in speech
            if (words := self.normaliser.words(item.text))
            and all(map(self.phones.pronunciations, words))
            and len(words) * self.donor.frame_seconds < item.clip.seconds <= LONGEST_SECONDS
        ]

    def _spelled(self, sentences: Sequence[_Sentence]) -> list[FlatStartUtterance]:
        def spelled(item: _Sentence) -> FlatStartUtterance:
            activations = self.donor.activations(item.recording.clip)
            return FlatStartUtterance(activations, self.phones.spelled(item.words))

        return list(map_in_threads(spelled, sentences, "running the donor")) if sentences else []
