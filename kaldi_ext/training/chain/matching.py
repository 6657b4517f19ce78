"""Telling a wrong transcript from speech that is merely hard."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_ext.alignment.aligner import Aligner
from kaldi_ext.alignment.word_aligner import clarity
from kaldi_ext.arrays import Floats
from kaldi_ext.corpora.audio.clips import Clip

MISMATCH = "speech that does not match its text"
UNCLEAR = "speech too noisy or unclear for its text to be checked"
NO_SPEECH = "no speech that the model can hear"
# A transcript is in doubt if its fit is below a multiple of the median fit, within these bounds.
_MISMATCH_FACTOR = 3.5
_LOWEST_BOUND = -2.5
_HIGHEST_BOUND = -1.5
_UNCLEAR_SHARE = 0.7  # of the median clarity
_MOMENT_SECONDS = 0.03
_LEAST_DECIBELS = 15.0  # of loud moments over quiet ones
_LEAST_LEAD = 0.6
_MANY_WORDS = 15  # so many do not fit in their order by chance


class MatchScores(NamedTuple):
    """The evidence on whether a transcript matches its speech.

    lead: how much better the words fit than in reverse. It is measured only for a poor fit.
    """

    fit: float
    lead: float
    clarity: float
    num_words: int
    has_speech: bool
    is_noisy: bool


def _is_noisy(clip: Clip) -> bool:
    """Whether its loud moments barely rise above its quiet ones."""
    samples = clip.samples(clip.rate)
    size = max(min(round(_MOMENT_SECONDS * clip.rate), len(samples)), 1)
    moments = samples[: len(samples) // size * size].reshape(-1, size)
    quiet, loud = np.percentile(moments.var(axis=1), [5, 95])
    return bool(loud < quiet * 10 ** (_LEAST_DECIBELS / 10))


def match_scores(
    aligner: Aligner, clip: Clip, scores: Floats, words: Sequence[str], fit: float
) -> MatchScores:
    backwards = aligner.align(scores, words[::-1]) if fit < _HIGHEST_BOUND else None
    return MatchScores(
        fit=fit,
        lead=fit - backwards.fit if backwards else 0.0,
        clarity=float(clarity(scores).mean()),
        num_words=len(words),
        has_speech=aligner.count_speech_frames(scores) >= len(words),
        is_noisy=_is_noisy(clip),
    )


def rejection_reasons(utterances: Sequence[MatchScores]) -> list[str]:
    """The reason to leave out each utterance, which is empty for one that stays.

    In noise even the right words fit badly, but they still fit better than in another order.
    """
    if not utterances:
        return []
    median_fit = float(np.median([evidence.fit for evidence in utterances]))
    bound = np.clip(_MISMATCH_FACTOR * median_fit, _LOWEST_BOUND, _HIGHEST_BOUND)
    least_clarity = _UNCLEAR_SHARE * np.median([evidence.clarity for evidence in utterances])

    def rejection_reason(evidence: MatchScores) -> str:
        if evidence.fit >= bound:
            return ""
        is_unclear = evidence.is_noisy or evidence.clarity < least_clarity
        is_telling = evidence.fit >= _LOWEST_BOUND or evidence.num_words >= _MANY_WORDS
        if is_unclear and is_telling and evidence.lead >= _LEAST_LEAD:
            return ""
        if not evidence.has_speech:
            return NO_SPEECH
        return UNCLEAR if is_unclear else MISMATCH

    return [rejection_reason(evidence) for evidence in utterances]
