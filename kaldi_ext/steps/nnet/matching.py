"""Telling a wrong transcript from speech that is merely hard."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_ext.arrays import Floats
from kaldi_ext.recognition.alignment import Aligner, Alignment
from kaldi_ext.recognition.placing import clarity

MISMATCH = "speech that does not match its text"
UNCLEAR = "speech too noisy or unclear for its text to be checked"
NO_SPEECH = "no speech that the model can hear"
# A transcript is in doubt if its fit is below a multiple of the median fit, within these bounds.
_MISMATCH_FACTOR = 3.5
_LOWEST_BOUND = -2.5
_HIGHEST_BOUND = -1.5
_UNCLEAR_SHARE = 0.7  # of the median clarity
_LEAST_LEAD = 0.6
_MANY_WORDS = 15  # so many do not fit in their order by chance


class Evidence(NamedTuple):
    """lead: how much better the words fit than in reverse. It is measured only for a poor fit."""

    fit: float
    lead: float
    clarity: float
    num_words: int
    has_speech: bool


def weigh(aligner: Aligner, scores: Floats, words: Sequence[str], alignment: Alignment) -> Evidence:
    backwards = aligner.align(scores, words[::-1]) if alignment.fit < _HIGHEST_BOUND else None
    lead = alignment.fit - backwards.fit if backwards else 0.0
    has_speech = aligner.count_speech_frames(scores) >= len(words)
    return Evidence(alignment.fit, lead, float(clarity(scores).mean()), len(words), has_speech)


def objections(utterances: Sequence[Evidence]) -> list[str]:
    """For each utterance, the reason to leave it out, or nothing.

    In noise even the right words fit badly, but they still fit better than in another order.
    """
    if not utterances:
        return []
    median_fit = float(np.median([evidence.fit for evidence in utterances]))
    bound = np.clip(_MISMATCH_FACTOR * median_fit, _LOWEST_BOUND, _HIGHEST_BOUND)
    least_clarity = _UNCLEAR_SHARE * np.median([evidence.clarity for evidence in utterances])

    def objection(evidence: Evidence) -> str:
        if evidence.fit >= bound:
            return ""
        is_unclear = evidence.clarity < least_clarity
        is_telling = evidence.fit >= _LOWEST_BOUND or evidence.num_words >= _MANY_WORDS
        is_hard = is_unclear or median_fit < _HIGHEST_BOUND
        if is_hard and is_telling and evidence.lead >= _LEAST_LEAD:
            return ""
        if not evidence.has_speech:
            return NO_SPEECH
        return UNCLEAR if is_unclear else MISMATCH

    return [objection(evidence) for evidence in utterances]
